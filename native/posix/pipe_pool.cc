#include "pipe_pool.h"

#include <fcntl.h>
#include <sys/timerfd.h>
#include <unistd.h>

namespace sockpeek {
namespace {

// All of a user's pipes share one quota, 64 MiB by default, and past it every new pipe of that user's is tiny (pipe(7),
// pipe-user-pages-soft). Eight pipes of 1 MiB and the rest of 64 KiB stay below a fifth of it.
constexpr int kMostLarge = 8;
constexpr int kMostOpen = 64;

// Making a pipe again this often costs nothing that can be measured.
constexpr long kSpareNanoseconds = 100'000'000;

}  // namespace

PipePool::~PipePool() {
  Trim();
  close(timer_);
}

Pipe PipePool::Borrow() {
  if (!spares_.empty()) {
    const Pipe pipe = spares_.back();
    spares_.pop_back();
    return pipe;
  }
  int ends[2];
  if (open_ == kMostOpen || pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) return {};
  // If the quota refuses, the pipe works at the size that it has.
  const bool is_large = large_ < kMostLarge && fcntl(ends[1], F_SETPIPE_SZ, kLargeBytes) >= 0;
  open_++;
  if (is_large) large_++;
  return {ends[0], ends[1], is_large};
}

void PipePool::Return(Pipe* pipe) {
  spares_.insert(pipe->is_large ? spares_.end() : spares_.begin(), *pipe);
  *pipe = {};
  SetTimer(true);
}

void PipePool::Discard(Pipe* pipe) {
  if (!pipe->is_open()) return;
  close(pipe->read_end);
  close(pipe->write_end);
  open_--;
  if (pipe->is_large) large_--;
  *pipe = {};
}

void PipePool::Trim() {
  for (Pipe& pipe : spares_) Discard(&pipe);
  spares_.clear();
  SetTimer(false);
}

// Setting a timerfd also stops it being readable.
void PipePool::SetTimer(bool armed) {
  if (armed == armed_) return;
  armed_ = armed;
  itimerspec time{};
  time.it_value.tv_nsec = armed ? kSpareNanoseconds : 0;
  timerfd_settime(timer_, 0, &time, nullptr);
}

}  // namespace sockpeek
