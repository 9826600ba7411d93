// waiter.h on Linux: one edge-triggered epoll set for each environment.
//
// While a TCP socket holds some but not all of the wanted bytes, SO_RCVLOWAT is raised to the wanted count. That saves
// a wake-up for each segment and lets the receive buffer grow to fit. It also shows a full queue: TCP polls readable
// below the mark only when its window or memory is used up. Unix sockets ignore the mark when they are polled.
#include <netinet/in.h>
#include <sys/epoll.h>

#include <algorithm>
#include <unordered_map>

#include "../waiter.h"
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

    Mark& mark = entry->second;
    if (queued == 0) {
      Move(socket, &mark, 1);
      return 0;
    }
    if (mark.protocol == kUnknown) mark.protocol = std::max(GetOption(socket, SO_PROTOCOL), 0);
    if (mark.protocol != IPPROTO_TCP || !Move(socket, &mark, wanted)) return kCannotTell;
    if (queued >= mark.granted) return kFull;
    // In this order: bytes that arrive in between must not pass for a full queue.
    const int condition = Inspect(socket);
    return condition > 0 && (condition & kReadable) && Queued(socket) < mark.granted ? kLooksFull : 0;
  }

  void Unwatch(Socket socket, uint32_t token) override {
    const auto entry = watches_.find(token);
    if (entry == watches_.end()) return;
    epoll_ctl(fd(), EPOLL_CTL_DEL, Descriptor(socket), nullptr);
    // The mark belongs to the socket, and would starve its next reader in this process or another.
    Move(socket, &entry->second, 1);
    watches_.erase(entry);
  }

  void KeepAlive(bool keep) override { SetReferenced(keep); }

 private:
  static constexpr int kUnknown = -1;
  static constexpr int kBatch = 256;

  struct Mark {
    int protocol = kUnknown;
    int asked = 1;
    // The kernel cuts the mark to half of the largest receive buffer that the socket may have.
    int granted = 1;
  };

  // Setting the mark can itself raise an event, so setting it again after each wake-up would spin.
  static bool Move(Socket socket, Mark* mark, Count to) {
    const int asked = static_cast<int>(std::clamp<Count>(to, 1, INT32_MAX));
    if (asked == mark->asked) return true;
    if (!SetOption(socket, SO_RCVLOWAT, asked)) return false;
    mark->asked = asked;
    mark->granted = asked == 1 ? 1 : std::max(GetOption(socket, SO_RCVLOWAT), 1);
    return true;
  }

  // One batch for each turn of the loop. What is left keeps the descriptor readable.
  void OnReadable() override {
    epoll_event events[kBatch];
    const Count count = Syscall([&] { return epoll_wait(fd(), events, kBatch, 0); });
    for (Count i = 0; i < count; i++) listener_->OnWake(events[i].data.u32);
  }

  void OnShutdown() override { listener_->OnShutdown(); }

  Listener* const listener_;
  std::unordered_map<uint32_t, Mark> watches_;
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
