#include "flusher.h"

#include "pipe_state.h"

namespace sockpeek {
namespace {

constexpr SIZE_T kStackSize = 64 * 1024;

// An interruption takes microseconds. These bound the waits for one on a system where it does not work.
constexpr DWORD kForgetPatienceMs = 100;
constexpr DWORD kStopPatienceMs = 5000;

// How often an interruption is tried again at once, before the tries are a timer tick apart.
constexpr int kQuickTries = 100;

class Lock {
 public:
  explicit Lock(SRWLOCK* lock) : lock_(lock) { AcquireSRWLockExclusive(lock_); }
  ~Lock() { ReleaseSRWLockExclusive(lock_); }

  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;

 private:
  SRWLOCK* const lock_;
};

template <void (Flusher::*Run)()>
HANDLE StartThread(Flusher* flusher) {
  constexpr LPTHREAD_START_ROUTINE kRun = [](void* self) -> DWORD {
    (static_cast<Flusher*>(self)->*Run)();
    return 0;
  };
  return CreateThread(nullptr, kStackSize, kRun, flusher, STACK_SIZE_PARAM_IS_A_RESERVATION, nullptr);
}

bool Join(HANDLE thread) {
  if (thread == nullptr) return true;
  return WaitForSingleObject(thread, kStopPatienceMs) == WAIT_OBJECT_0;
}

}  // namespace

Flusher* Flusher::Start(Listener* listener) {
  auto* flusher = new Flusher(listener);
  flusher->flushing_thread_ = StartThread<&Flusher::RunFlushes>(flusher);
  if (flusher->flushing_thread_ != nullptr) {
    flusher->interrupting_thread_ = StartThread<&Flusher::RunInterruptions>(flusher);
  }
  if (flusher->interrupting_thread_ != nullptr) return flusher;
  const DWORD error = GetLastError();
  flusher->Stop();
  SetLastError(error);
  return nullptr;
}

void Flusher::Stop() {
  {
    const Lock lock(&lock_);
    stopping_ = true;
    jobs_.clear();
    WakeAllConditionVariable(&changed_);
  }
  if (Join(flushing_thread_) && Join(interrupting_thread_)) {
    if (flushing_thread_ != nullptr) CloseHandle(flushing_thread_);
    if (interrupting_thread_ != nullptr) CloseHandle(interrupting_thread_);
    delete this;
    return;
  }
  // The threads will still need the flusher, and the addon's code, which Node unloads with its last Worker.
  HMODULE addon = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS,
                     reinterpret_cast<LPCWSTR>(&kStackSize), &addon);
}

DWORD Flusher::Flush(int32_t key, HANDLE pipe) {
  const Lock lock(&lock_);
  const auto [job, is_new] = jobs_.try_emplace(key, Job{pipe, ERROR_IO_PENDING});
  const DWORD result = job->second.result;
  if (is_new) {
    queue_.push_back(key);
    WakeAllConditionVariable(&changed_);
  } else if (result != ERROR_IO_PENDING) {
    jobs_.erase(job);
  }
  return result;
}

void Flusher::Forget(int32_t key) {
  const Lock lock(&lock_);
  if (jobs_.erase(key) == 0 || running_ != key) return;
  // The flush has a handle of its own, and the peer sees the pipe close only when that is closed too.
  WakeAllConditionVariable(&changed_);
  while (running_ == key && Wait(kForgetPatienceMs)) {
  }
}

void Flusher::RunFlushes() {
  const Lock lock(&lock_);
  while (!stopping_) {
    if (queue_.empty()) {
      Wait(INFINITE);
      continue;
    }
    const int32_t key = queue_.front();
    queue_.pop_front();
    auto job = jobs_.find(key);
    if (job == jobs_.end()) continue;

    running_ = key;
    WakeAllConditionVariable(&changed_);
    const DWORD result = FlushUnlocked(job->second.pipe);
    running_ = 0;
    WakeAllConditionVariable(&changed_);

    job = jobs_.find(key);
    if (job == jobs_.end()) continue;
    job->second.result = result;
    listener_->OnFlushed(key);
  }
}

// Called with the lock, which it gives up while it blocks.
DWORD Flusher::FlushUnlocked(HANDLE pipe) {
  // Without the lock the pipe can be closed, and its handle's number given to something else.
  const HANDLE process = GetCurrentProcess();
  HANDLE own = nullptr;
  if (!DuplicateHandle(process, pipe, process, &own, 0, FALSE, DUPLICATE_SAME_ACCESS)) return GetLastError();
  ReleaseSRWLockExclusive(&lock_);
  DWORD result = ERROR_HANDLE_EOF;
  if (!HasPeerClosed(own)) result = FlushFileBuffers(own) ? ERROR_SUCCESS : GetLastError();
  CloseHandle(own);
  AcquireSRWLockExclusive(&lock_);
  return result;
}

void Flusher::RunInterruptions() {
  const Lock lock(&lock_);
  int tries = 0;
  int32_t last_tried = 0;
  while (!stopping_ || running_ != 0) {
    if (running_ == 0 || (queue_.empty() && jobs_.count(running_) != 0)) {
      tries = 0;
      Wait(INFINITE);
      continue;
    }
    tries = running_ == last_tried ? tries + 1 : 0;
    last_tried = running_;
    // This finds nothing if the thread has yet to reach the kernel, or is on its way back. The lock keeps it from going
    // on to the next pipe.
    if (CancelSynchronousIo(flushing_thread_) || tries >= kQuickTries) {
      Wait(1);
    } else {
      ReleaseSRWLockExclusive(&lock_);
      SwitchToThread();
      AcquireSRWLockExclusive(&lock_);
    }
  }
}

// Gives false if the time ran out.
bool Flusher::Wait(DWORD milliseconds) { return SleepConditionVariableSRW(&changed_, &lock_, milliseconds, 0) != 0; }

}  // namespace sockpeek
