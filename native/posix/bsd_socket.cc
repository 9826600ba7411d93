// The part of socket.h that macOS and the BSDs do differently from Linux.
#include <poll.h>
#include <unistd.h>

#include "kqueue.h"

namespace sockpeek {
namespace {

#ifdef POLLRDHUP
constexpr short kPollEnded = POLLHUP | POLLRDHUP;
#else
constexpr short kPollEnded = POLLHUP;
#endif

// Runs the read filter once in an empty kqueue, and closes that. Gives 1 if it fired, 0 if not, or an error.
Count RunReadFilter(int queue, Socket socket, struct kevent* event) {
  Count result = ChangeReadFilter(queue, socket, EV_ADD);
  if (result == 0) result = TakeEvents(queue, event, 1);
  close(queue);
  return result;
}

bool HasUrgentData(Socket socket) {
  pollfd request{Descriptor(socket), POLLPRI, 0};
  // Along with POLLHUP, macOS reports every event that was asked for.
  return Syscall([&] { return poll(&request, 1, 0); }) > 0 && (request.revents & (POLLPRI | POLLHUP)) == POLLPRI;
}

// Needs no descriptor, but on some BSDs misses a FIN behind queued bytes. poll() does not tell an end from an error on
// these systems, so both are reported and TakeError() decides.
int InspectByPoll(Socket socket) {
  pollfd request{Descriptor(socket), POLLIN | kPollEnded, 0};
  if (const Count result = Syscall([&] { return poll(&request, 1, 0); }); result <= 0) return static_cast<int>(result);
  if (request.revents & POLLNVAL) return -EBADF;
  if (HasUrgentData(socket)) return kReadable | kHidden;
  const bool ended = (request.revents & (kPollEnded | POLLERR)) != 0 || Queued(socket) == 0;
  return ended ? kReadable | kHungUp | kFailed : kReadable;
}

}  // namespace

// There is no SO_PEEK_OFF, so the known bytes are copied again.
Count Peek(Socket socket, uint8_t* target, size_t length, size_t) { return Recv(socket, target, length, MSG_PEEK); }

// Only EV_EOF shows a FIN behind queued bytes on all of these systems.
int Inspect(Socket socket) {
  const int queue = kqueue();
  // A process that is out of descriptors must not take its healthy sockets for failed ones.
  if (queue < 0) return InspectByPoll(socket);
  struct kevent event {};
  if (const Count result = RunReadFilter(queue, socket, &event); result <= 0) return static_cast<int>(result);

  int condition = kReadable;
  const bool ended = (event.flags & EV_EOF) != 0;
  if (ended) condition |= kHungUp;
  // At the end `fflags` holds the error. Before it, only an error fires the filter with nothing queued.
  if (ended ? event.fflags != 0 : event.data == 0) condition |= kFailed;
  // recv() stops at the mark of urgent data.
  if (HasUrgentData(socket)) condition |= kHidden;
  return condition;
}

}  // namespace sockpeek
