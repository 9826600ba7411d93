#include "pump.h"

#include <fcntl.h>

#include <cstdint>

#include "syscall.h"

namespace sockpeek {
namespace {

constexpr size_t kCopyBytes = size_t{64} * 1024;

// splice() has no MSG_NOSIGNAL. Like Node's own writes, it relies on Node having set SIGPIPE to be ignored.
Count Splice(int from, int to, size_t length) {
  return Syscall([&] { return splice(from, nullptr, to, nullptr, length, SPLICE_F_NONBLOCK); });
}

}  // namespace

void Pump::Start() {
  if (state_ == State::kNew) state_ = State::kReading;
}

void Pump::Step(size_t most) {
  state_ = State::kReading;
  if (held_ > 0 || Fill(most)) {
    Flush();
  } else if (state_ == State::kReading) {
    Copy();
  }
}

// False if the source has failed, or if splice() cannot say what it holds.
bool Pump::Fill(size_t most) {
  pipe_ = pipes_->Borrow();
  if (!pipe_.is_open()) return false;
  const Count count = Splice(source_, pipe_.write_end, most);
  if (count > 0) {
    held_ = static_cast<size_t>(count);
    return true;
  }
  pipes_->Return(&pipe_);
  // splice() cannot pass the mark of urgent data. There it gives EAGAIN, or after a FIN 0, with bytes still queued. A
  // sandbox may not offer it at all.
  const bool inconclusive =
      count == 0 || count == kNothingYet || count == -EINVAL || count == -ENOSYS || count == -EPERM;
  if (!inconclusive) FailRead(count);
  return false;
}

void Pump::Flush() {
  const Count count = Splice(pipe_.read_end, sink_, held_);
  if (count < 0 && count != kNothingYet) return FailWrite(count);
  if (count > 0) {
    moved_ += count;
    held_ -= static_cast<size_t>(count);
  }
  if (held_ > 0) {
    state_ = State::kWriting;
  } else {
    pipes_->Return(&pipe_);
  }
}

// The way that needs no pipe. It consumes only what the sink took, so it has nothing to keep between steps.
void Pump::Copy() {
  uint8_t bytes[kCopyBytes];
  const Count seen = Recv(source_, bytes, sizeof bytes, MSG_PEEK);
  if (seen == kNothingYet) return;
  if (seen < 0) return FailRead(seen);
  if (seen == 0) {
    state_ = State::kEnded;
    return;
  }

  const Count sent =
      Syscall([&] { return send(sink_, bytes, static_cast<size_t>(seen), MSG_DONTWAIT | MSG_NOSIGNAL); });
  if (sent < 0 && sent != kNothingYet) return FailWrite(sent);
  if (sent < seen) state_ = State::kWriting;
  for (Count left = sent; left > 0;) {
    // With MSG_TRUNC, TCP drops the bytes without copying them again.
    const Count count = Recv(source_, bytes, static_cast<size_t>(left), MSG_TRUNC);
    // Only a second reader of the socket could have made them vanish.
    if (count <= 0) return FailRead(count == 0 || count == kNothingYet ? -EIO : count);
    moved_ += count;
    left -= count;
  }
}

void Pump::FailRead(Count error) {
  state_ = State::kReadFailed;
  error_ = static_cast<int>(error);
}

void Pump::FailWrite(Count error) {
  if (state_ != State::kNew && state_ != State::kReading && state_ != State::kWriting) return;
  state_ = State::kWriteFailed;
  error_ = static_cast<int>(error);
  pipes_->Discard(&pipe_);
  held_ = 0;
}

}  // namespace sockpeek
