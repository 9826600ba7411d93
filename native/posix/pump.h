// One direction of a link: socket to pipe to socket, a chunk at a time. No call blocks.
#pragma once

#include <cstddef>

#include "../socket.h"
#include "pipe_pool.h"

namespace sockpeek {

class Pump {
 public:
  enum class State {
    kNew,
    kReading,      // Step() when the source is readable.
    kWriting,      // Step() when the sink is writable.
    kEnded,        // The source has ended.
    kReadFailed,   // See error().
    kWriteFailed,  // See error().
  };

  Pump(int source, int sink, PipePool* pipes) : source_(source), sink_(sink), pipes_(pipes) {}
  ~Pump() { pipes_->Discard(&pipe_); }
  Pump(const Pump&) = delete;
  Pump& operator=(const Pump&) = delete;

  int source() const { return source_; }
  State state() const { return state_; }
  int error() const { return error_; }
  Count moved() const { return moved_; }

  void Start();
  // Moves one chunk, of at most `most` bytes unless an earlier step has already read it.
  void Step(size_t most);
  // Ends a pump that has not ended, because its sink has failed.
  void FailWrite(Count error);

 private:
  bool Fill(size_t most);
  void Flush();
  void Copy();
  void FailRead(Count error);

  const int source_;
  const int sink_;
  PipePool* const pipes_;
  State state_ = State::kNew;
  int error_ = 0;
  Count moved_ = 0;
  // Between steps the pipe is open only if it holds bytes.
  Pipe pipe_;
  size_t held_ = 0;
};

}  // namespace sockpeek
