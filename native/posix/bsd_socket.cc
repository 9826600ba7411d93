// The part of socket.h that macOS and the BSDs do differently from Linux.
#include <poll.h>
#include <unistd.h>

#include "kqueue.h"

namespace sockpeek {
namespace {

// Runs the read filter once, in a kqueue of its own. Gives 1 if it fired, 0 if not, or an error.
Count RunReadFilter(Socket socket, struct kevent* event) {
  const int queue = kqueue();
  if (queue < 0) return -errno;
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

}  // namespace

// There is no SO_PEEK_OFF, so the known bytes are copied again.
Count Peek(Socket socket, uint8_t* target, size_t length, size_t) { return Recv(socket, target, length, MSG_PEEK); }

// Only EV_EOF shows a FIN behind queued bytes on all of these systems.
int Inspect(Socket socket) {
  struct kevent event {};
  if (const Count result = RunReadFilter(socket, &event); result <= 0) return static_cast<int>(result);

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
