// splice.h on Linux: one epoll set for each environment.
//
// The set is level-triggered, and each event moves one chunk. A message then costs two calls, with no third to find the
// queue empty, and what a busy link leaves behind comes up again on the next turn of the loop, after everyone else.
#include <fcntl.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>
#include <unordered_map>

#include "../splice.h"
#include "loop_poll.h"
#include "pump.h"
#include "syscall.h"

namespace sockpeek {
namespace {

using State = Pump::State;

// EPOLLERR and EPOLLHUP cannot be masked. On a socket that nothing waits for, this has them reported only once.
constexpr uint32_t kErrorsOnly = EPOLLET;

struct Pair {
  Pair(int first, int second, PipePool* pipes) : pumps{{first, second, pipes}, {second, first, pipes}} {}

  Pump pumps[2];
  uint32_t interest[2] = {kErrorsOnly, kErrorsOnly};
};

class EpollSplicer final : public Splicer, public LoopPoll {
 public:
  EpollSplicer(napi_env env, int epoll, int timer, Listener* listener)
      : LoopPoll(epoll), env_(env), listener_(listener), pipes_(timer) {}

  int Listen(int timer) {
    const int error = Control(EPOLL_CTL_ADD, timer, EPOLLIN, kTimerKey);
    return error < 0 ? error : LoopPoll::Start(env_);
  }

  int Link(int64_t token, Socket first, Socket second) override {
    if (token < 0 || pairs_.count(token) != 0) return -EINVAL;
    const int sockets[] = {Descriptor(first), Descriptor(second)};
    for (const int socket : sockets) {
      // SPLICE_F_NONBLOCK speaks only for the pipe.
      const int flags = fcntl(socket, F_GETFL);
      if (flags < 0 || !(flags & O_NONBLOCK)) return -EINVAL;
    }
    if (const int error = Control(EPOLL_CTL_ADD, sockets[0], kErrorsOnly, Key(token, 0)); error < 0) return error;
    if (const int error = Control(EPOLL_CTL_ADD, sockets[1], kErrorsOnly, Key(token, 1)); error < 0) {
      Control(EPOLL_CTL_DEL, sockets[0]);
      return error;
    }
    pairs_.try_emplace(token, sockets[0], sockets[1], &pipes_);
    return 0;
  }

  void Start(int64_t token, bool side) override {
    Pair* pair = Find(token);
    if (pair == nullptr) return;
    pair->pumps[side].Start();
    UpdateInterest(token, pair);
  }

  Count Moved(int64_t token, bool side) override {
    const Pair* pair = Find(token);
    return pair == nullptr ? 0 : pair->pumps[side].moved();
  }

  void Unlink(int64_t token) override {
    const Pair* pair = Find(token);
    if (pair == nullptr) return;
    for (const Pump& pump : pair->pumps) Control(EPOLL_CTL_DEL, pump.source());
    pairs_.erase(token);
    if (pairs_.empty()) pipes_.Trim();
  }

  void KeepAlive(bool keep) override { SetReferenced(keep); }

 private:
  static constexpr uint64_t kTimerKey = UINT64_MAX;
  // One turn of the loop serves this many sockets, and shares this many bytes between them.
  static constexpr int kBatch = 64;
  static constexpr size_t kTurnBytes = size_t{4} * PipePool::kLargeBytes;

  static uint64_t Key(int64_t token, int side) {
    return static_cast<uint64_t>(token) * 2 + static_cast<uint64_t>(side);
  }

  int Control(int operation, int descriptor, uint32_t events = 0, uint64_t key = 0) {
    epoll_event event{};
    event.events = events;
    event.data.u64 = key;
    return epoll_ctl(fd(), operation, descriptor, &event) == 0 ? 0 : -errno;
  }

  Pair* Find(int64_t token) {
    const auto entry = pairs_.find(token);
    return entry == pairs_.end() ? nullptr : &entry->second;
  }

  void UpdateInterest(int64_t token, Pair* pair) {
    for (const int side : {0, 1}) {
      uint32_t interest = 0;
      if (pair->pumps[side].state() == State::kReading) interest |= EPOLLIN;
      if (pair->pumps[1 - side].state() == State::kWriting) interest |= EPOLLOUT;
      if (interest == 0) interest = kErrorsOnly;
      if (interest == pair->interest[side]) continue;
      pair->interest[side] = interest;
      Control(EPOLL_CTL_MOD, pair->pumps[side].source(), interest, Key(token, side));
    }
  }

  // A Worker that is ending closes its sockets without running JavaScript, and turns the loop before OnShutdown(). The
  // descriptors may be another thread's by then. Node-API refuses this call for that reason before it finds the nulls.
  bool IsEnding() const { return napi_strict_equals(env_, nullptr, nullptr, nullptr) != napi_invalid_arg; }

  void OnReadable() override {
    if (IsEnding()) return;
    epoll_event events[kBatch];
    const Count count = Syscall([&] { return epoll_wait(fd(), events, kBatch, 0); });
    for (Count i = 0; i < count; i++) {
      const uint64_t key = events[i].data.u64;
      if (key == kTimerKey) {
        pipes_.Trim();
      } else {
        const size_t share = kTurnBytes / static_cast<size_t>(count);
        Serve(static_cast<int64_t>(key / 2), static_cast<int>(key % 2), events[i].events, share);
      }
    }
  }

  // A report runs JavaScript, which may unlink any pair. So each part looks its pair up afresh.
  void Serve(int64_t token, int side, uint32_t events, size_t share) {
    constexpr uint32_t kTrouble = EPOLLERR | EPOLLHUP;
    if (events & (EPOLLOUT | kTrouble)) StepIf(State::kWriting, token, 1 - side, share);
    const bool read = (events & (EPOLLIN | kTrouble)) && StepIf(State::kReading, token, side, share);
    if ((events & EPOLLERR) && !read) ReportError(token, side);
  }

  bool StepIf(State state, int64_t token, int side, size_t share) {
    Pair* pair = Find(token);
    if (pair == nullptr || pair->pumps[side].state() != state) return false;
    Pump& pump = pair->pumps[side];
    pump.Step(share);
    UpdateInterest(token, pair);
    if (pump.state() == State::kEnded) {
      listener_->OnReport(token, side, Report::kEnded, 0);
    } else if (pump.state() == State::kReadFailed) {
      listener_->OnReport(token, side, Report::kReadFailed, pump.error());
    } else if (pump.state() == State::kWriteFailed) {
      listener_->OnReport(token, 1 - side, Report::kWriteFailed, pump.error());
    }
    return true;
  }

  // For a socket that no read is about to find the error on: it has ended, or its bytes have nowhere to go yet.
  void ReportError(int64_t token, int side) {
    Pair* pair = Find(token);
    if (pair == nullptr) return;
    const int error = GetOption(pair->pumps[side].source(), SO_ERROR);
    if (error <= 0) return;
    pair->pumps[1 - side].FailWrite(-error);
    UpdateInterest(token, pair);
    listener_->OnReport(token, side, Report::kWriteFailed, -error);
  }

  void OnShutdown() override { listener_->OnShutdown(); }

  napi_env env_;
  Listener* const listener_;
  // Before the pairs, which give their pipes back as they are destroyed.
  PipePool pipes_;
  std::unordered_map<int64_t, Pair> pairs_;
};

}  // namespace

int Splicer::Open(napi_env env, Listener* listener, Splicer** splicer) {
  const int timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
  if (timer < 0) return -errno;
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  if (epoll < 0) {
    const int error = -errno;
    close(timer);
    return error;
  }
  auto* opened = new EpollSplicer(env, epoll, timer, listener);
  const int error = opened->Listen(timer);
  if (error < 0) {
    delete opened;
  } else {
    *splicer = opened;
  }
  return error;
}

Count Undelivered(Socket socket) {
  // The count stays as it was when a connection dies.
  tcp_info info{};
  socklen_t size = sizeof info;
  if (getsockopt(Descriptor(socket), IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return -errno;
  if (info.tcpi_state == TCP_CLOSE) return 0;
  int count = 0;
  return ioctl(Descriptor(socket), SIOCOUTQ, &count) == 0 ? count : -errno;
}

}  // namespace sockpeek
