// waiter.h on Linux: one edge-triggered epoll set for each environment.
//
// Every segment that arrives causes a wake-up. When a TCP socket holds some but not all of the wanted bytes,
// SO_RCVLOWAT is raised to the wanted count for a moment. That lets the receive buffer grow to fit, and it shows a full
// queue: TCP polls readable below the mark only when its window or memory is used up. The mark is never left raised,
// because it belongs to the socket: it would starve another reader, in this process or in one that outlives it.
#include <netinet/in.h>
#include <sys/epoll.h>

#include <algorithm>
#include <unordered_map>

#include "../waiter.h"
#include "kernel_checks.h"
#include "loop_poll.h"
#include "syscall.h"

namespace sockpeek {
namespace {

class EpollWaiter final : public Waiter, public LoopPoll {
 public:
  EpollWaiter(int epoll, Listener* listener) : LoopPoll(epoll), listener_(listener) {}

  int Watch(Socket socket, uint32_t token, Count queued, Count wanted) override {
    const auto [entry, is_new] = watches_.try_emplace(token);
    if (is_new) {
      // Adding reports what is already there, so nothing is missed between the caller's look and now.
      epoll_event event{};
      event.events = EPOLLIN | EPOLLPRI | EPOLLRDHUP | EPOLLET;
      event.data.u32 = token;
      if (epoll_ctl(fd(), EPOLL_CTL_ADD, Descriptor(socket), &event) != 0) {
        const int error = -errno;
        watches_.erase(entry);
        return error;
      }
    }

    Queue& queue = entry->second;
    if (queued == 0) return 0;
    if (queue.protocol == kUnknown) queue.protocol = std::max(GetOption(socket, SO_PROTOCOL), 0);
    if (queue.protocol != IPPROTO_TCP) return UnixFlags();
    if (queue.buffer_size == kUnknown) queue.buffer_size = std::max(GetOption(socket, SO_RCVBUF), 0);
    const int surely_fits = queue.buffer_size / kSurelyFits;
    if (!honours_mark_ && !queue.ignores_mark && queued <= surely_fits) {
      honours_mark_ = HonoursMark(socket, queued);
      queue.ignores_mark = !honours_mark_;
    }
    if (queue.ignores_mark) return GuessFlags(queued, queue.buffer_size);
    if (wanted <= surely_fits) return 0;
    // Moving the mark can itself raise an event, so doing it again after each wake-up would spin.
    if (queued != queue.queued || wanted != queue.wanted) queue.flags = TryMark(socket, queued, wanted);
    queue.queued = queued;
    queue.wanted = wanted;
    return queue.flags;
  }

  void Unwatch(Socket socket, uint32_t token) override {
    if (watches_.erase(token) > 0 && socket >= 0) epoll_ctl(fd(), EPOLL_CTL_DEL, Descriptor(socket), nullptr);
  }

  void KeepAlive(bool keep) override { SetReferenced(keep); }
  LoopPoll* AsLoopPoll() override { return this; }

 private:
  static constexpr int kUnknown = -1;
  // One turn of the loop wakes this many, so that a crowd of slow clients does not keep a prompt one waiting.
  static constexpr int kBatch = 64;

  // This fraction of a receive buffer holds data even if it all comes in the smallest segments.
  static constexpr int kSurelyFits = 16;

  struct Queue {
    int protocol = kUnknown;
    int buffer_size = kUnknown;
    // What TryMark() was last asked, and what it said.
    Count queued = 0;
    Count wanted = 0;
    int flags = 0;
    bool ignores_mark = false;
  };

  // Unix sockets ignore the mark when they are polled.
  static int UnixFlags() {
    return kCannotTell | (SignalsEachWrite() == Verdict::kHolds ? 0 : kMustPoll) |
           (ReportsHangUp() == Verdict::kFails ? kEndHidden : 0);
  }

  // Linux can fail this on one socket, which has just ended or is short of memory. So only a pass is kept.
  static bool HonoursMark(Socket socket, Count queued) {
    constexpr int kJustAbove = 4096;
    return TryMark(socket, queued, queued + kJustAbove) == 0;
  }

  // Without the mark, only the size of the buffer hints at a full queue. gVisor fills half of it with large segments,
  // but counts some 600 bytes for each small one.
  static int GuessFlags(Count queued, int buffer_size) {
    if (queued < buffer_size / 1024) return 0;
    return queued < buffer_size / 4 ? kCannotTell : kCannotTell | kLooksFull;
  }

  static int TryMark(Socket socket, Count queued, Count wanted) {
    const int before = std::max(GetOption(socket, SO_RCVLOWAT), 1);
    if (!SetOption(socket, SO_RCVLOWAT, static_cast<int>(std::min<Count>(wanted, INT32_MAX)))) return kCannotTell;
    // The kernel cuts the mark to half of the largest receive buffer that the socket may have.
    const int granted = std::max(GetOption(socket, SO_RCVLOWAT), 1);
    const int condition = Inspect(socket);
    SetOption(socket, SO_RCVLOWAT, before);
    // A kernel that has dropped the mark says nothing about the queue by that.
    if (granted == 1) return GuessFlags(queued, GetOption(socket, SO_RCVBUF)) | kCannotTell;
    if (queued >= granted) return kFull;
    // In this order: bytes that arrive in between must not pass for a full queue.
    return condition > 0 && (condition & kReadable) && Queued(socket) < granted ? kLooksFull : 0;
  }

  // One batch for each turn of the loop. What is left keeps the descriptor readable.
  void OnReadable() override {
    epoll_event events[kBatch];
    const Count count = Syscall([&] { return epoll_wait(fd(), events, kBatch, 0); });
    for (Count i = 0; i < count; i++) listener_->OnWake(events[i].data.u32);
  }

  void OnShutdown() override { listener_->OnShutdown(); }

  Listener* const listener_;
  std::unordered_map<uint32_t, Queue> watches_;
  bool honours_mark_ = false;
};

}  // namespace

int Waiter::Open(napi_env env, Listener* listener, Waiter** waiter) {
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  if (epoll < 0) return -errno;
  auto* opened = new EpollWaiter(epoll, listener);
  if (const int error = opened->Start(env); error < 0) {
    delete opened;
    return error;
  }
  *waiter = opened;
  return 0;
}

}  // namespace sockpeek
