// waiter.h on macOS and the BSDs: one kqueue for each environment. With EV_CLEAR a read filter reports each arrival
// once, however many bytes stay queued.
//
// NOTE_LOWAT is not used. macOS cuts it to the size of the receive buffer and the BSDs do not, so a mark that cannot be
// reached would fire at once on one and never on the others.
#include <fcntl.h>

#include <unordered_map>

#include "../waiter.h"
#include "kqueue.h"
#include "loop_poll.h"

namespace sockpeek {
namespace {

// These kernels do not say when a queue is full, and small segments use up its memory long before its byte count. An
// eighth of a TCP receive buffer fits however the bytes were cut. A Unix socket is also bound by its peer's buffer.
bool SurelyHasRoom(Socket socket, Count queued) {
  sockaddr_storage address{};
  socklen_t size = sizeof address;
  return getsockname(Descriptor(socket), reinterpret_cast<sockaddr*>(&address), &size) == 0 &&
         (address.ss_family == AF_INET || address.ss_family == AF_INET6) && queued < GetOption(socket, SO_RCVBUF) / 8;
}

class KqueueWaiter final : public Waiter, public LoopPoll {
 public:
  KqueueWaiter(int queue, Listener* listener) : LoopPoll(queue), listener_(listener) {}

  int Watch(Socket socket, uint32_t token, Count queued, Count) override {
    // Adding reports what is already there. So nothing is missed, but adding again after each wake-up would spin.
    if (!IsWatched(socket, token)) {
      if (const int error = ChangeReadFilter(fd(), socket, EV_ADD | EV_CLEAR); error < 0) return error;
      tokens_[socket] = token;
    }
    return queued == 0 || SurelyHasRoom(socket, queued) ? 0 : kCannotTell;
  }

  void Unwatch(Socket socket, uint32_t token) override {
    if (!IsWatched(socket, token)) return;
    ChangeReadFilter(fd(), socket, EV_DELETE);
    tokens_.erase(socket);
  }

  void KeepAlive(bool keep) override { SetReferenced(keep); }
  LoopPoll* AsLoopPoll() override { return this; }

 private:
  // One turn of the loop wakes this many, so that a crowd of slow clients does not keep a prompt one waiting.
  static constexpr int kBatch = 64;

  bool IsWatched(Socket socket, uint32_t token) const {
    const auto entry = tokens_.find(socket);
    return entry != tokens_.end() && entry->second == token;
  }

  // One batch for each turn of the loop. What is left keeps the descriptor readable.
  void OnReadable() override {
    struct kevent events[kBatch];
    const Count count = TakeEvents(fd(), events, kBatch);
    for (Count i = 0; i < count; i++) {
      const auto entry = tokens_.find(static_cast<Socket>(events[i].ident));
      if (entry != tokens_.end()) listener_->OnWake(entry->second);
    }
  }

  void OnShutdown() override { listener_->OnShutdown(); }

  Listener* const listener_;
  // Not in the filter's `udata`, whose type differs between the systems.
  std::unordered_map<Socket, uint32_t> tokens_;
};

}  // namespace

int Waiter::Open(napi_env env, Listener* listener, Waiter** waiter) {
  const int queue = kqueue();
  if (queue < 0) return -errno;
  fcntl(queue, F_SETFD, FD_CLOEXEC);
  auto* opened = new KqueueWaiter(queue, listener);
  const int error = opened->Start(env);
  if (error < 0) {
    delete opened;
  } else {
    *waiter = opened;
  }
  return error;
}

}  // namespace sockpeek
