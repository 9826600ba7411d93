// One direction of a link, a chunk at a time. No call blocks.
//
// A small chunk is copied, with one recv() and one send(). After a large one the pump splices, from socket to pipe to
// socket, until the chunks are small again.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "../socket.h"
#include "pipe_pool.h"

namespace sockpeek {

class Pump {
 public:
  enum class State : uint8_t {
    kNew,
    kReading,      // Step() when the source is readable.
    kWriting,      // Step() when the sink is writable.
    kEnded,        // The source has ended.
    kReadFailed,   // See error().
    kWriteFailed,  // See error().
  };

  // What the caller knows about one step.
  struct Turn {
    // The most bytes to splice.
    size_t most;
    // The source's end has arrived, so it is worth reading on to find it.
    bool source_hung_up;
    // The caller shuts the sink down as soon as the pump has ended, so the last bytes may wait for the FIN.
    bool shutdown_follows;
  };

  Pump(int source, int sink, PipePool* pipes) : source_(source), sink_(sink), pipes_(pipes) {}
  ~Pump() { pipes_->Discard(&pipe_); }
  Pump(const Pump&) = delete;
  Pump& operator=(const Pump&) = delete;

  int source() const { return source_; }
  int sink() const { return sink_; }
  State state() const { return state_; }
  int error() const { return error_; }
  Count moved() const { return moved_ < 0 ? 0 : moved_; }
  // Whether the source has given its last byte, and that has been written.
  bool is_drained() const { return state_ == State::kEnded || state_ == State::kReadFailed; }

  void Start();
  // Starts, and at once writes `header`, which is not counted, and what the source holds. An end or a failure shows
  // only at the next step. Gives false if there was nothing to write.
  bool StartWith(const uint8_t* header, size_t length);
  // Moves one chunk.
  void Step(const Turn& turn);
  // Ends a pump that has not ended, because its sink has failed.
  void FailWrite(Count error);

 private:
  enum class Method : uint8_t { kCopy, kSplice, kCopyOnly };

  bool is_running() const { return state_ == State::kReading || state_ == State::kWriting; }
  bool Fill(size_t most);
  void Flush();
  void Copy(const Turn& turn);
  void Send(const uint8_t* bytes, size_t length, const Turn& turn);
  bool Account(Count written, size_t length);
  void NoteLastRead(Count result);
  void ChooseMethod(size_t chunk);

  const int source_;
  const int sink_;
  PipePool* const pipes_;
  State state_ = State::kNew;
  // The state to go to once all that was read has been written.
  State next_ = State::kReading;
  Method method_ = Method::kCopy;
  bool may_splice_ = false;
  int error_ = 0;
  Count moved_ = 0;
  // The bytes that were read and that the sink has not taken. They are in the pipe if that is open, or else in `copy_`.
  size_t unsent_ = 0;
  Pipe pipe_;
  std::unique_ptr<uint8_t[]> copy_;
};

}  // namespace sockpeek
