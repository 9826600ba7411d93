// The part of socket.h that uses what only Linux has.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include "kernel_checks.h"
#include "syscall.h"

namespace sockpeek {
namespace {

// Below this, copying the known bytes again costs less than two more system calls.
constexpr size_t kWorthSkipping = 16 * 1024;

// For a readable socket, on a kernel whose poll() does not tell. It misses a Unix socket's end behind queued bytes.
bool HasHungUp(Socket socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  if (getsockopt(Descriptor(socket), IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return Queued(socket) == 0;
  const int state = info.tcpi_state;
  return state == TCP_CLOSE_WAIT || state == TCP_LAST_ACK || state == TCP_CLOSING || state == TCP_TIME_WAIT;
}

}  // namespace

Count Peek(Socket socket, uint8_t* target, size_t length, size_t known) {
  // SO_PEEK_OFF keeps a long search linear. TCP has it from Linux 6.10.
  if (known < kWorthSkipping || !SetOption(socket, SO_PEEK_OFF, static_cast<int>(known))) {
    return Recv(socket, target, length, MSG_PEEK);
  }
  const Count count = Recv(socket, target + known, length - known, MSG_PEEK);
  // A peek moves the offset on. gVisor accepts the option and ignores it, so its bytes came from the start.
  const bool skipped = count <= 0 || GetOption(socket, SO_PEEK_OFF) == count + static_cast<Count>(known);
  SetOption(socket, SO_PEEK_OFF, -1);
  if (!skipped) return Recv(socket, target, length, MSG_PEEK);
  if (count == kNothingYet) return static_cast<Count>(known);
  return count < 0 ? count : count + static_cast<Count>(known);
}

int Inspect(Socket socket) {
  pollfd request{Descriptor(socket), POLLIN | POLLPRI | POLLRDHUP, 0};
  const Count result = Syscall([&] { return poll(&request, 1, 0); });
  if (result < 0) return static_cast<int>(result);
  if (request.revents & POLLNVAL) return -EBADF;

  int condition = 0;
  if (request.revents & POLLIN) condition |= kReadable;
  if (request.revents & (POLLRDHUP | POLLHUP)) condition |= kHungUp;
  if (request.revents & POLLERR) condition |= kFailed;
  // FIONREAD and recv() both stop at the mark of urgent data.
  if (request.revents & POLLPRI) condition |= kHidden;
  if (condition == kReadable && ReportsHangUp() != Verdict::kHolds && HasHungUp(socket)) condition |= kHungUp;
  return condition;
}

}  // namespace sockpeek
