#include "completion_port.h"

#include <cstdlib>
#include <new>
#include <type_traits>

#include "error.h"

namespace sockpeek {
namespace {

constexpr ULONG kBatch = 64;
constexpr SIZE_T kStackSize = 64 * 1024;

// How long a shutdown waits for a cancelled operation. After that its memory is leaked, which is safe.
constexpr DWORD kCancelPatienceMs = 5000;

static_assert(std::is_standard_layout_v<Operation>, "A packet's OVERLAPPED must convert to its operation");

}  // namespace

Operation::Owned Operation::Make(DWORD size) {
  void* memory = std::malloc(sizeof(Operation) + size);
  return Owned(memory == nullptr ? nullptr : new (memory) Operation);
}

bool Operation::Drop() {
  if (--owners_ > 0) return true;
  this->~Operation();
  std::free(this);
  return false;
}

CompletionPort::~CompletionPort() {
  if (thread_ != nullptr) CloseHandle(thread_);
  if (port_ != nullptr) CloseHandle(port_);
}

int CompletionPort::Start(napi_env env) {
  env_ = env;
  const auto finalize = [](napi_env, void* self, void*) { delete static_cast<CompletionPort*>(self); };
  const auto deliver = [](napi_env call_env, napi_value, void* self, void* key) {
    // With no environment the queue is only being emptied, and the port is gone.
    if (call_env == nullptr) return;
    static_cast<CompletionPort*>(self)->OnCompletion(static_cast<int32_t>(reinterpret_cast<uintptr_t>(key)));
  };
  napi_value name = nullptr;
  if (napi_create_string_utf8(env, "sockpeek:completion", NAPI_AUTO_LENGTH, &name) != napi_ok ||
      napi_create_threadsafe_function(env, nullptr, nullptr, name, 0, 1, this, finalize, this, deliver, &wake_) !=
          napi_ok) {
    delete this;
    return TranslateError(ERROR_INVALID_PARAMETER);
  }
  SetReferenced(false);

  port_ = CreateIoCompletionPort(INVALID_HANDLE_VALUE, nullptr, 0, 1);
  if (port_ != nullptr)
    thread_ = CreateThread(nullptr, kStackSize, Run, this, STACK_SIZE_PARAM_IS_A_RESERVATION, nullptr);
  if (thread_ == nullptr) {
    const int error = LastError();
    napi_release_threadsafe_function(wake_, napi_tsfn_abort);
    return error;
  }
  // Hooks run newest first, so the thread ends before Node's own hook closes the function that it calls.
  napi_add_env_cleanup_hook(env, Shutdown, this);
  return 0;
}

int CompletionPort::Attach(HANDLE handle, int32_t key) {
  return CreateIoCompletionPort(handle, port_, static_cast<ULONG_PTR>(key), 0) == nullptr ? LastError() : 0;
}

void CompletionPort::SetReferenced(bool referenced) {
  referenced ? napi_ref_threadsafe_function(env_, wake_) : napi_unref_threadsafe_function(env_, wake_);
}

void CompletionPort::Wake(int32_t key) {
  auto* data = reinterpret_cast<void*>(static_cast<uintptr_t>(key));  // NOLINT(performance-no-int-to-ptr)
  napi_call_threadsafe_function(wake_, data, napi_tsfn_nonblocking);
}

DWORD WINAPI CompletionPort::Run(void* data) {
  auto* self = static_cast<CompletionPort*>(data);
  OVERLAPPED_ENTRY packets[kBatch];
  bool stopping = false;
  while (!stopping || self->packets_due_ > 0) {
    ULONG count = 0;
    const DWORD timeout = stopping ? kCancelPatienceMs : INFINITE;
    if (!GetQueuedCompletionStatusEx(self->port_, packets, kBatch, &count, timeout, FALSE)) break;
    for (ULONG i = 0; i < count; i++) {
      auto* operation = reinterpret_cast<Operation*>(packets[i].lpOverlapped);
      if (operation == nullptr) {
        stopping = true;
        continue;
      }
      --self->packets_due_;
      if (operation->Drop()) self->Wake(static_cast<int32_t>(packets[i].lpCompletionKey));
    }
  }
  return 0;
}

void CompletionPort::Shutdown(void* data) {
  auto* self = static_cast<CompletionPort*>(data);
  self->OnShutdown();
  // This fails only while the kernel is out of memory.
  while (!PostQueuedCompletionStatus(self->port_, 0, 0, nullptr)) Sleep(10);
  WaitForSingleObject(self->thread_, INFINITE);
  // Aborting drops the wake-ups that are still queued.
  napi_release_threadsafe_function(self->wake_, napi_tsfn_abort);
}

}  // namespace sockpeek
