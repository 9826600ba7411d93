// Learns when the peer of a pipe has read all that was written to it.
//
// Only FlushFileBuffers() tells that, and it blocks even on an overlapped handle. The pipe's free write quota is no
// substitute, because a read that waits at the other end takes quota just as unread bytes do. So all the pipes of an
// environment share one thread that flushes. It stays in a flush for as long as no other pipe needs it. When one does,
// a second thread interrupts it, and the caller asks again later.
#pragma once

#include <windows.h>

#include <cstdint>
#include <deque>
#include <unordered_map>

namespace sockpeek {

class Flusher {
 public:
  class Listener {
   public:
    // Called on the flushing thread, once Flush() has a result for the key.
    virtual void OnFlushed(int32_t key) = 0;

   protected:
    ~Listener() = default;
  };

  // Gives null if a thread cannot be started; GetLastError() then says why.
  static Flusher* Start(Listener* listener);

  // Ends the threads and frees the flusher. The listener is not called again.
  void Stop();

  // Starts a flush unless the key, which is not 0, has one. Gives ERROR_IO_PENDING until that has finished, and then
  // once its result:
  //
  //   ERROR_SUCCESS            The peer has read everything.
  //   ERROR_OPERATION_ABORTED  Bytes were unread when another pipe needed the thread.
  //   ERROR_HANDLE_EOF         The peer had closed already. Windows does not remember whether it had read.
  //   Any other error          FlushFileBuffers() failed, as it does when the peer closes meanwhile.
  DWORD Flush(int32_t key, HANDLE pipe);

  // Drops the key's flush, if it has one. Call it before the handle is closed.
  void Forget(int32_t key);

 private:
  struct Job {
    HANDLE pipe;
    DWORD result;
  };

  explicit Flusher(Listener* listener) : listener_(listener) {}

  void RunFlushes();
  void RunInterruptions();
  DWORD FlushUnlocked(HANDLE pipe);
  bool Wait(DWORD milliseconds);

  Listener* const listener_;
  HANDLE flushing_thread_ = nullptr;
  HANDLE interrupting_thread_ = nullptr;

  // The lock guards all that follows it.
  SRWLOCK lock_ = SRWLOCK_INIT;
  CONDITION_VARIABLE changed_ = CONDITION_VARIABLE_INIT;
  std::unordered_map<int32_t, Job> jobs_;
  std::deque<int32_t> queue_;
  int32_t running_ = 0;  // The key whose pipe is being flushed, or 0.
  bool stopping_ = false;
};

}  // namespace sockpeek
