// The pipes that splice(2) needs between two sockets.
//
// A pipe is borrowed for one chunk, and is kept only while a sink is too full to take that chunk. So any number of
// relays whose readers keep up share one pipe, and an idle relay has none.
#pragma once

#include <vector>

namespace sockpeek {

struct Pipe {
  int read_end = -1;
  int write_end = -1;
  bool is_large = false;

  bool is_open() const { return read_end >= 0; }
};

class PipePool {
 public:
  static constexpr int kLargeBytes = 1 << 20;

  // Takes ownership of a timerfd. Call Trim() whenever that is readable.
  explicit PipePool(int timer) : timer_(timer) {}
  ~PipePool();
  PipePool(const PipePool&) = delete;
  PipePool& operator=(const PipePool&) = delete;

  // An empty pipe. It is not open if the pool's limit or the system's has been reached.
  Pipe Borrow();
  // Takes back a pipe that is empty.
  void Return(Pipe* pipe);
  // Closes a borrowed pipe, with whatever it holds.
  void Discard(Pipe* pipe);
  // Closes the pipes that are not borrowed.
  void Trim();

 private:
  void SetTimer(bool armed);

  const int timer_;
  bool armed_ = false;
  int open_ = 0;
  int large_ = 0;
  // The large ones are last.
  std::vector<Pipe> spares_;
};

}  // namespace sockpeek
