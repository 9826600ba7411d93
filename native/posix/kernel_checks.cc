#include "kernel_checks.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <atomic>
#include <cstdint>
#include <numeric>
#include <vector>

#include "syscall.h"

namespace sockpeek {
namespace {

constexpr int kSocketType = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
// Linux needs no wait: it delivers on loopback within the call that sends.
constexpr int kPatienceMs = 100;

// Two descriptors that are closed with their scope.
struct Ends {
  Ends() = default;
  Ends(const Ends&) = delete;
  Ends& operator=(const Ends&) = delete;
  ~Ends() {
    for (const int end : both) {
      if (end >= 0) close(end);
    }
  }

  bool OpenSocketPair() { return socketpair(AF_UNIX, kSocketType, 0, both) == 0; }
  bool OpenPipe() { return pipe2(both, O_NONBLOCK | O_CLOEXEC) == 0; }
  int reader() const { return both[0]; }
  int writer() const { return both[1]; }

  int both[2] = {-1, -1};
};

Verdict Judge(bool holds) { return holds ? Verdict::kHolds : Verdict::kFails; }

// The verdict when a descriptor could not be opened. Only a shortage can pass.
Verdict CannotOpen() {
  return errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS ? Verdict::kUnknown
                                                                                   : Verdict::kFails;
}

template <Verdict (*Check)()>
Verdict Once() {
  static std::atomic<Verdict> verdict{Verdict::kUnknown};
  if (verdict == Verdict::kUnknown) {
    if (const Verdict found = Check(); found != Verdict::kUnknown) verdict = found;
  }
  return verdict;
}

bool Await(int descriptor, short event, int milliseconds) {
  pollfd request{descriptor, event, 0};
  return Syscall([&] { return poll(&request, 1, milliseconds); }) > 0 && (request.revents & event);
}

bool WriteByte(int socket) { return send(socket, "x", 1, MSG_NOSIGNAL) == 1; }

Verdict CheckHangUp() {
  Ends pair;
  if (!pair.OpenSocketPair()) return CannotOpen();
  return Judge(WriteByte(pair.writer()) && shutdown(pair.writer(), SHUT_WR) == 0 && Await(pair.reader(), POLLRDHUP, 0));
}

Verdict CheckEdges() {
  Ends pair;
  Ends set;
  if (!pair.OpenSocketPair()) return CannotOpen();
  const int epoll = set.both[0] = epoll_create1(EPOLL_CLOEXEC);
  epoll_event event{};
  event.events = EPOLLIN | EPOLLET;
  if (epoll < 0 || epoll_ctl(epoll, EPOLL_CTL_ADD, pair.reader(), &event) != 0) return CannotOpen();
  const auto is_signalled = [&] { return WriteByte(pair.writer()) && epoll_wait(epoll, &event, 1, 0) == 1; };
  const bool first = is_signalled();
  return Judge(first && is_signalled());
}

// Connects a TCP socket to itself, which needs no listener that anyone else could reach.
bool ConnectToItself(int socket) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  auto* any = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  if (bind(socket, any, size) != 0 || getsockname(socket, any, &size) != 0) return false;
  if (connect(socket, any, size) != 0 && errno != EINPROGRESS) return false;
  // A reset at the close leaves no port in TIME_WAIT.
  const linger at_once{1, 0};
  setsockopt(socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  return Await(socket, POLLOUT, kPatienceMs) && GetOption(socket, SO_ERROR) == 0;
}

// Splices more than 64 KiB from a pipe to a socket, and from the socket's peer to a second pipe.
Verdict CheckSpliceBetween(int writer, int reader) {
  constexpr int kPipeBytes = 128 * 1024;
  std::vector<uint32_t> sent(size_t{80} * 1024 / sizeof(uint32_t));
  std::iota(sent.begin(), sent.end(), 0);
  Ends before;
  Ends after;
  if (!before.OpenPipe() || !after.OpenPipe()) return CannotOpen();
  // If the quota refuses, less is written. The relay's pipes are then no larger.
  fcntl(before.writer(), F_SETPIPE_SZ, kPipeBytes);
  const Count length = write(before.writer(), sent.data(), sent.size() * sizeof(uint32_t));
  if (length <= 0) return Verdict::kFails;

  std::vector<uint32_t> received(sent.size());
  auto* const target = reinterpret_cast<uint8_t*>(received.data());
  for (Count done = 0; done < length;) {
    const auto left = static_cast<size_t>(length - done);
    splice(before.reader(), nullptr, writer, nullptr, left, SPLICE_F_NONBLOCK);
    if (!Await(reader, POLLIN, kPatienceMs)) return Verdict::kFails;
    splice(reader, nullptr, after.writer(), nullptr, left, SPLICE_F_NONBLOCK);
    const Count count = read(after.reader(), target + done, left);
    if (count <= 0) return Verdict::kFails;
    done += count;
  }
  sent.resize(static_cast<size_t>(length) / sizeof(uint32_t));
  received.resize(sent.size());
  return Judge(received == sent);
}

// gVisor's splice goes wrong only on TCP. Where there is no loopback, a Unix socket is the best that can be checked.
Verdict CheckSplice() {
  Ends tcp;
  const int looped = tcp.both[0] = socket(AF_INET, kSocketType, 0);
  if (looped < 0 && CannotOpen() == Verdict::kUnknown) return Verdict::kUnknown;
  if (looped >= 0 && ConnectToItself(looped)) return CheckSpliceBetween(looped, looped);
  Ends pair;
  return pair.OpenSocketPair() ? CheckSpliceBetween(pair.writer(), pair.reader()) : CannotOpen();
}

}  // namespace

Verdict ReportsHangUp() { return Once<CheckHangUp>(); }
Verdict SignalsEachWrite() { return Once<CheckEdges>(); }
Verdict SplicesRightly() { return Once<CheckSplice>(); }

}  // namespace sockpeek
