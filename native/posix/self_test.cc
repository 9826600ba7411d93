// self_test.h on POSIX. What is written to a Unix socket is queued at its peer when the call returns, so no step waits.
#include "../self_test.h"

#include <unistd.h>

#include <cstring>

#include "../waiter.h"
#include "loop_poll.h"
#include "syscall.h"

namespace sockpeek {
namespace {

constexpr uint32_t kToken = 7;

class Trial final : public Waiter::Listener {
 public:
  Trial() = default;
  Trial(const Trial&) = delete;
  Trial& operator=(const Trial&) = delete;

  ~Trial() {
    if (waiter_ != nullptr) {
      waiter_->Unwatch(reader_, kToken);
      waiter_->AsLoopPoll()->Close();
    }
    if (reader_ >= 0) close(reader_);
    if (writer_ >= 0) close(writer_);
  }

  const char* Run(napi_env env) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, pair) != 0) return "no socket pair could be made";
    reader_ = pair[0];
    writer_ = pair[1];
    if (Locate(env, nullptr, reader_, false) != reader_) return "a socket was not recognised";
    if (Waiter::Open(env, this, &waiter_) < 0) return "the waiter did not open";
    if (const char* fault = WhileEmpty()) return fault;
    if (const char* fault = AsBytesArrive()) return fault;
    return AtTheEnd();
  }

 private:
  const char* WhileEmpty() {
    if (Queued(reader_) != 0 || Inspect(reader_) != 0 || Peek(reader_, bytes_, sizeof bytes_, 0) != kNothingYet) {
      return "an empty socket did not look empty";
    }
    if (waiter_->Watch(reader_, kToken, 0, sizeof bytes_) < 0) return "a socket could not be watched";
    return nullptr;
  }

  const char* AsBytesArrive() {
    if (!Send("abc") || !Wakes()) return "no wake-up came for the first bytes";
    if (!Shows("abc")) return "a peek gave the wrong bytes";
    if (!Shows("abc") || Queued(reader_) != 3) return "a peek did not leave the bytes queued";
    if (Inspect(reader_) != kReadable) return "a socket with bytes did not look readable";
    const int flags = waiter_->Watch(reader_, kToken, 3, sizeof bytes_);
    if (flags < 0) return "a socket could not be watched";
    // A waiter that says so is polled, and owes no more wake-ups.
    must_poll_ = (flags & kMustPoll) != 0;
    // One spurious wake-up is allowed. A second means that the waiter would spin.
    if (Wakes() && Wakes()) return "wake-ups went on with no new bytes";
    if (!Send("de") || !(Wakes() || must_poll_)) return "no wake-up came for further bytes";
    // All of the first write, since a peek in gVisor stops where one write ends.
    if (Receive(reader_, bytes_, 3) != 3 || !Shows("de")) return "a read took the wrong bytes";
    return nullptr;
  }

  // The bytes are read first, because gVisor does not report an end that is behind them.
  const char* AtTheEnd() {
    if (Receive(reader_, bytes_, sizeof bytes_) != 2) return "a read took the wrong bytes";
    if (shutdown(writer_, SHUT_WR) != 0 || !(Wakes() || must_poll_)) return "no wake-up came for the end";
    const int condition = Inspect(reader_);
    if (condition < 0 || !(condition & kHungUp) || !Shows("") || TakeError(reader_) != 0) {
      return "a clean end was not seen as one";
    }
    return nullptr;
  }

  bool Send(const char* text) const {
    const size_t length = std::strlen(text);
    return Syscall([&] { return write(writer_, text, length); }) == static_cast<Count>(length);
  }

  bool Shows(const char* text) {
    const size_t length = std::strlen(text);
    std::memset(bytes_, 0, sizeof bytes_);
    return Peek(reader_, bytes_, sizeof bytes_, 0) == static_cast<Count>(length) &&
           std::memcmp(bytes_, text, length) == 0;
  }

  bool Wakes() {
    woken_ = false;
    waiter_->AsLoopPoll()->RunOnce();
    return woken_;
  }

  void OnWake(uint32_t token) override { woken_ = woken_ || token == kToken; }
  void OnShutdown() override {}

  int reader_ = -1;
  int writer_ = -1;
  Waiter* waiter_ = nullptr;
  bool woken_ = false;
  bool must_poll_ = false;
  uint8_t bytes_[16] = {};
};

}  // namespace

const char* SelfTest(napi_env env) { return Trial().Run(env); }

}  // namespace sockpeek
