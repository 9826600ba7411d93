// splice.h on Linux: one epoll set for each environment.
//
// The set is level-triggered, and each event moves one chunk. A message then costs two calls, with no third to find the
// queue empty, and what a busy link leaves behind comes up again after everyone else.
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>
#include <unordered_map>
#include <vector>

#include "../connect.h"
#include "../splice.h"
#include "loop_poll.h"
#include "pump.h"
#include "syscall.h"

namespace sockpeek {
namespace {

using State = Pump::State;

// EPOLLERR and EPOLLHUP cannot be masked. On a socket that nothing waits for, this has them reported only once.
constexpr uint32_t kErrorsOnly = EPOLLET;
constexpr uint32_t kBytesOrEnd = EPOLLIN | EPOLLRDHUP;

struct Pair {
  Pair(int first, int second, PipePool* pipes) : pumps{{first, second, pipes}, {second, first, pipes}} {}

  bool is_finished() const {
    return passes_ends && pumps[0].state() == State::kEnded && pumps[1].state() == State::kEnded;
  }

  Pump pumps[2];
  // Most links start at once. One that does not is corrected at its first event.
  uint32_t interest[2] = {kBytesOrEnd, kBytesOrEnd};
  bool passes_ends = false;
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
    if (const int error = Control(EPOLL_CTL_ADD, sockets[0], kBytesOrEnd, Key(token, 0)); error < 0) return error;
    if (const int error = Control(EPOLL_CTL_ADD, sockets[1], kBytesOrEnd, Key(token, 1)); error < 0) {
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
    if (!(pair->interest[side] & EPOLLIN)) UpdateInterest(token, pair);
  }

  void Run(int64_t token, const uint8_t* header, size_t length) override {
    Pair* pair = Find(token);
    if (pair == nullptr) return;
    pair->passes_ends = true;
    pair->pumps[1].Start();
    if (!pair->pumps[0].StartWith(header, length)) FinishHandshake(pair->pumps[0].sink());
    UpdateInterest(token, pair);
  }

  Count Moved(int64_t token, bool side) override {
    const Pair* pair = Find(token);
    return pair == nullptr ? 0 : pair->pumps[side].moved();
  }

  bool IsDrained(int64_t token, bool side) override {
    const Pair* pair = Find(token);
    return pair == nullptr || pair->pumps[side].is_drained();
  }

  int64_t TakeFinished() override {
    if (finished_.empty()) return -1;
    const int64_t token = finished_.back();
    finished_.pop_back();
    return token;
  }

  void Unlink(int64_t token) override {
    const Pair* pair = Find(token);
    if (pair == nullptr) return;
    for (const Pump& pump : pair->pumps) Control(EPOLL_CTL_DEL, pump.source());
    pairs_.erase(token);
    last_token_ = -1;
    last_pair_ = nullptr;
    if (pairs_.empty()) pipes_.Trim();
  }

  int WatchConnect(int64_t token, Socket socket) override {
    if (token < 0) return -EINVAL;
    return Control(EPOLL_CTL_ADD, Descriptor(socket), EPOLLOUT, Key(token, kConnecting));
  }

  void UnwatchConnect(Socket socket) override { Control(EPOLL_CTL_DEL, Descriptor(socket)); }

  void KeepAlive(bool keep) override { SetReferenced(keep); }

 private:
  static constexpr uint64_t kTimerKey = UINT64_MAX;
  // One turn of the loop serves this many events, and shares this many bytes between them.
  static constexpr int kBatch = 64;
  static constexpr size_t kTurnBytes = size_t{4} * PipePool::kLargeBytes;

  // A key holds a token, and a side or this.
  static constexpr int kConnecting = 2;

  static uint64_t Key(int64_t token, int side) {
    return static_cast<uint64_t>(token) * 4 + static_cast<uint64_t>(side);
  }

  int Control(int operation, int descriptor, uint32_t events = 0, uint64_t key = 0) {
    epoll_event event{};
    event.events = events;
    event.data.u64 = key;
    return epoll_ctl(fd(), operation, descriptor, &event) == 0 ? 0 : -errno;
  }

  Pair* Find(int64_t token) {
    if (token == last_token_) return last_pair_;
    const auto entry = pairs_.find(token);
    if (entry == pairs_.end()) return nullptr;
    last_token_ = token;
    return last_pair_ = &entry->second;
  }

  void UpdateInterest(int64_t token, Pair* pair) {
    for (const int side : {0, 1}) {
      uint32_t interest = 0;
      if (pair->pumps[side].state() == State::kReading) interest |= kBytesOrEnd;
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

  // Node's own work in a turn of the loop costs a third as much as passing a small message on. So the events that come
  // up meanwhile are served in the same turn, as far as its share goes. This never waits.
  void OnReadable() override {
    if (IsEnding()) return;
    epoll_event events[kBatch];
    turn_bytes_ = 0;
    for (int left = kBatch; left > 0 && turn_bytes_ < kTurnBytes / 2;) {
      const auto count = static_cast<int>(Syscall([&] { return epoll_wait(fd(), events, left, 0); }));
      if (count <= 0) return;
      left -= count;
      const size_t share = (kTurnBytes - turn_bytes_) / static_cast<size_t>(count);
      for (int i = 0; i < count; i++) Dispatch(events[i], share);
      while (!finished_.empty()) listener_->OnReport(TakeFinished(), 0, Report::kFinished, 0);
    }
  }

  void Dispatch(const epoll_event& event, size_t share) {
    const uint64_t key = event.data.u64;
    const auto token = static_cast<int64_t>(key / 4);
    const auto side = static_cast<int>(key % 4);
    if (key == kTimerKey) {
      pipes_.Trim();
    } else if (side == kConnecting) {
      listener_->OnReport(token, 1, Report::kConnectSettled, 0);
    } else {
      Serve(token, side, event.events, share);
    }
  }

  // A report runs JavaScript, which may unlink any pair. So each part looks its pair up afresh.
  void Serve(int64_t token, int side, uint32_t events, size_t share) {
    constexpr uint32_t kTrouble = EPOLLERR | EPOLLHUP;
    if (events & (EPOLLOUT | kTrouble)) StepIf(State::kWriting, token, 1 - side, share, false);
    // Not after a reset: reading on would take its error, which could then wait unreported behind a full sink.
    const bool hung_up = (events & (EPOLLRDHUP | EPOLLERR)) == EPOLLRDHUP;
    const bool read = (events & (kBytesOrEnd | kTrouble)) && StepIf(State::kReading, token, side, share, hung_up);
    if ((events & EPOLLERR) && !read) ReportError(token, side);
    if (Pair* pair = Find(token); pair != nullptr && !pair->is_finished()) UpdateInterest(token, pair);
  }

  bool StepIf(State state, int64_t token, int side, size_t share, bool hung_up) {
    Pair* pair = Find(token);
    if (pair == nullptr || pair->pumps[side].state() != state) return false;
    Pump& pump = pair->pumps[side];
    const Count before = pump.moved();
    pump.Step({share, hung_up, pair->passes_ends});
    turn_bytes_ += static_cast<size_t>(pump.moved() - before);
    if (pump.state() == State::kEnded) {
      OnEnded(token, pair, side);
    } else if (pump.state() == State::kReadFailed) {
      OnFailed(token, pair, side, Report::kReadFailed, pump.error());
    } else if (pump.state() == State::kWriteFailed) {
      OnFailed(token, pair, 1 - side, Report::kWriteFailed, pump.error());
    }
    return true;
  }

  void OnEnded(int64_t token, Pair* pair, int side) {
    if (!pair->passes_ends) return listener_->OnReport(token, side, Report::kEnded, 0);
    if (pair->is_finished()) return finished_.push_back(token);
    // This fails only on a connection that is dead, which its own side reports.
    shutdown(pair->pumps[side].sink(), SHUT_WR);
  }

  void OnFailed(int64_t token, Pair* pair, int side, Report report, int error) {
    // The kernel gives an error once, so the end that a read finds after it is not a real one.
    pair->passes_ends = false;
    listener_->OnReport(token, side, report, error);
  }

  // For a socket that no read is about to find the error on: it has ended, or its bytes have nowhere to go yet.
  void ReportError(int64_t token, int side) {
    Pair* pair = Find(token);
    if (pair == nullptr || pair->is_finished()) return;
    const int error = GetOption(pair->pumps[side].source(), SO_ERROR);
    if (error <= 0) return;
    pair->pumps[1 - side].FailWrite(-error);
    OnFailed(token, pair, side, Report::kWriteFailed, -error);
  }

  void OnShutdown() override { listener_->OnShutdown(); }

  napi_env env_;
  Listener* const listener_;
  // Before the pairs, which give their pipes back as they are destroyed.
  PipePool pipes_;
  std::unordered_map<int64_t, Pair> pairs_;
  // What Find() last found, since one event asks for its pair several times.
  int64_t last_token_ = -1;
  Pair* last_pair_ = nullptr;
  size_t turn_bytes_ = 0;
  // The links that this batch of events has finished, and that have yet to be reported.
  std::vector<int64_t> finished_;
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
