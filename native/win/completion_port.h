// Overlapped I/O for one environment: a completion port of our own, since libuv takes every packet on its port for
// one of its requests, and one thread that turns packets into wake-ups on the event loop.
#pragma once

#include <node_api.h>
#include <windows.h>

#include <atomic>
#include <cstdint>
#include <memory>

namespace sockpeek {

// An OVERLAPPED and its buffer. Once started it has two owners, the caller and its completion packet, and the last to
// let go frees it. So a caller can drop one at any time, and the kernel is never left with freed memory.
class Operation {
 public:
  struct Release {
    void operator()(Operation* operation) const { operation->Drop(); }
  };
  using Owned = std::unique_ptr<Operation, Release>;

  // Gives null if there is no memory for `size` bytes.
  static Owned Make(DWORD size);

  OVERLAPPED* overlapped() { return &overlapped_; }
  uint8_t* data() { return reinterpret_cast<uint8_t*>(this + 1); }

 private:
  friend class CompletionPort;

  // Gives true if another owner is left.
  bool Drop();

  OVERLAPPED overlapped_{};  // First, so that a packet leads back to its operation.
  std::atomic<int> owners_{1};
};

class CompletionPort {
 public:
  CompletionPort(const CompletionPort&) = delete;
  CompletionPort& operator=(const CompletionPort&) = delete;

 protected:
  CompletionPort() = default;
  virtual ~CompletionPort();

  // Gives 0 or an error. Either way the port now owns itself: it is deleted with the environment, or here.
  int Start(napi_env env);

  // Sends the handle's completions to OnCompletion(key). Gives 0 or an error.
  int Attach(HANDLE handle, int32_t key);

  // Runs `call`, which starts the operation and gives the BOOL of ReadFile or its like. Gives the Win32 error.
  template <typename Call>
  DWORD Begin(Operation* operation, Call call) {
    ++operation->owners_;
    ++packets_due_;
    const DWORD error = call() ? ERROR_SUCCESS : GetLastError();
    // ERROR_MORE_DATA is a warning and not a failure, so it too is followed by a packet.
    if (error != ERROR_SUCCESS && error != ERROR_IO_PENDING && error != ERROR_MORE_DATA) {
      --operation->owners_;
      --packets_due_;
    }
    return error;
  }

  void SetReferenced(bool referenced);

  // Has OnCompletion(key) called. Any thread may ask for that, until OnShutdown() returns.
  void Wake(int32_t key);

  // Called on the environment's thread for an operation that has finished, unless its caller had let go of it by then.
  virtual void OnCompletion(int32_t key) = 0;

  // The environment is ending. Cancel every operation.
  virtual void OnShutdown() = 0;

 private:
  static DWORD WINAPI Run(void* self);
  static void Shutdown(void* self);

  napi_env env_ = nullptr;
  napi_threadsafe_function wake_ = nullptr;
  HANDLE port_ = nullptr;
  HANDLE thread_ = nullptr;
  std::atomic<int64_t> packets_due_{0};
};

}  // namespace sockpeek
