#include "pump.h"

#include <fcntl.h>

#include <cstring>

#include "kernel_checks.h"
#include "syscall.h"

namespace sockpeek {
namespace {

constexpr size_t kCopyBytes = size_t{64} * 1024;
// Below this, a copy costs less than passing pages through a pipe.
constexpr size_t kWorthSplicing = size_t{12} * 1024;

// splice() has no MSG_NOSIGNAL. Like Node's own writes, it relies on Node having set SIGPIPE to be ignored.
Count Splice(int from, int to, size_t length) {
  return Syscall([&] { return splice(from, nullptr, to, nullptr, length, SPLICE_F_NONBLOCK); });
}

bool IsNonBlocking(int descriptor) {
  const int flags = fcntl(descriptor, F_GETFL);
  return flags >= 0 && (flags & O_NONBLOCK);
}

}  // namespace

void Pump::Start() {
  if (state_ == State::kNew) state_ = State::kReading;
}

bool Pump::StartWith(const uint8_t* header, size_t length) {
  Start();
  moved_ = -static_cast<Count>(length);
  if (length > 0) Send(header, length, {});
  if (state_ == State::kReading) Copy({});
  if (!is_running()) {
    next_ = state_;
    state_ = State::kWriting;
  }
  return length > 0 || moved_ > 0;
}

void Pump::Step(const Turn& turn) {
  if (copy_ != nullptr) {
    const auto bytes = std::move(copy_);
    Send(bytes.get(), unsent_, turn);
  } else if (next_ != State::kReading) {
    state_ = next_;
  } else if (pipe_.is_open() || (method_ == Method::kSplice && Fill(turn.most))) {
    Flush();
  } else if (state_ == State::kReading) {
    Copy(turn);
  }
}

// False if the source has failed, or if splice() cannot say what it holds.
bool Pump::Fill(size_t most) {
  pipe_ = pipes_->Borrow();
  if (!pipe_.is_open()) return false;
  const Count count = Splice(source_, pipe_.write_end, most);
  if (count > 0) {
    unsent_ = static_cast<size_t>(count);
    ChooseMethod(unsent_);
    return true;
  }
  pipes_->Return(&pipe_);
  if (count == -EINVAL || count == -ENOSYS || count == -EPERM) {
    method_ = Method::kCopyOnly;
  } else if (count != 0 && count != kNothingYet) {
    // Those two prove nothing: splice() gives them at the mark of urgent data, with bytes still queued.
    NoteLastRead(count);
    state_ = next_;
  }
  return false;
}

void Pump::Flush() {
  if (Account(Splice(pipe_.read_end, sink_, unsent_), unsent_) && unsent_ == 0) pipes_->Return(&pipe_);
}

void Pump::Copy(const Turn& turn) {
  uint8_t bytes[kCopyBytes];
  size_t length = 0;
  do {
    const Count count = Recv(source_, bytes + length, sizeof bytes - length, 0);
    if (count == kNothingYet) break;
    if (count <= 0) {
      NoteLastRead(count);
      break;
    }
    length += static_cast<size_t>(count);
  } while (turn.source_hung_up && length < sizeof bytes);

  if (length == 0) {
    state_ = next_;
    return;
  }
  ChooseMethod(length);
  Send(bytes, length, turn);
}

void Pump::Send(const uint8_t* bytes, size_t length, const Turn& turn) {
  const int more = turn.shutdown_follows && next_ == State::kEnded ? MSG_MORE : 0;
  const Count count = Syscall([&] { return send(sink_, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL | more); });
  if (!Account(count, length) || unsent_ == 0) return;
  copy_.reset(new uint8_t[unsent_]);
  std::memcpy(copy_.get(), bytes + length - unsent_, unsent_);
}

// Takes the result of a write of `length` bytes. Gives false if it failed.
bool Pump::Account(Count written, size_t length) {
  if (written == kNothingYet) written = 0;
  if (written < 0) {
    FailWrite(written);
    return false;
  }
  moved_ += written;
  unsent_ = length - static_cast<size_t>(written);
  state_ = unsent_ > 0 ? State::kWriting : next_;
  return true;
}

void Pump::NoteLastRead(Count result) {
  next_ = result == 0 ? State::kEnded : State::kReadFailed;
  error_ = static_cast<int>(result);
}

void Pump::ChooseMethod(size_t chunk) {
  if (method_ == Method::kCopyOnly) return;
  method_ = chunk < kWorthSplicing ? Method::kCopy : Method::kSplice;
  if (method_ == Method::kCopy || may_splice_) return;
  const Verdict verdict = SplicesRightly();
  // SPLICE_F_NONBLOCK speaks only for the pipe.
  may_splice_ = verdict == Verdict::kHolds && IsNonBlocking(source_) && IsNonBlocking(sink_);
  if (!may_splice_) method_ = verdict == Verdict::kUnknown ? Method::kCopy : Method::kCopyOnly;
}

void Pump::FailWrite(Count error) {
  if (state_ != State::kNew && !is_running()) return;
  state_ = State::kWriteFailed;
  error_ = static_cast<int>(error);
  pipes_->Discard(&pipe_);
  copy_.reset();
  unsent_ = 0;
}

}  // namespace sockpeek
