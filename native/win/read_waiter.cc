// waiter.h on Windows.
//
// An overlapped read of zero bytes takes nothing, and completes once a socket or pipe has a byte, has ended or has
// failed. Its event is watched by the system's thread pool, which needs no thread for each, and one uv_async_t carries
// the news to the loop. WSAEventSelect() is not used: it changes the socket for every process that shares it.
//
// Nothing in Windows waits for a further byte while one is unread, so from then on the caller must poll.
#include <cstdlib>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "../waiter.h"
#include "error.h"
#include "host.h"
#include "stream.h"

namespace sockpeek {
namespace {

class ReadWaiter final : public Waiter {
 public:
  ReadWaiter(const Libuv& uv, Listener* listener) : uv_(uv), listener_(listener) {}

  ~ReadWaiter() {
    std::free(async_);
    // Last, because this lets Node go on to unload the addon.
    if (hook_ != nullptr) napi_remove_async_cleanup_hook(hook_);
  }

  int Start(napi_env env) {
    uv_loop_s* loop = nullptr;
    async_ = static_cast<uv_handle_s*>(std::calloc(1, uv_.handle_size(kUvAsync)));
    if (async_ == nullptr) return TranslateError(ERROR_OUTOFMEMORY);
    if (napi_get_uv_event_loop(env, &loop) != napi_ok ||
        napi_add_async_cleanup_hook(env, Shutdown, this, &hook_) != napi_ok) {
      return TranslateError(WSAEINVAL);
    }
    const int error = uv_.async_init(loop, async_, [](uv_handle_s* async) { Owner(async)->Deliver(); });
    if (error < 0) return error;
    uv_.handle_set_data(async_, this);
    uv_.unref(async_);
    return 0;
  }

  int Watch(Socket socket, uint32_t token, Count queued, Count) override {
    if (queued > 0) return kMustPoll | kCannotTell;
    if (watched_.count(token) != 0) return 0;

    auto* read = new Read(this, socket, token);
    if (read->overlapped.event() != nullptr) read->wait = CreateThreadpoolWait(OnSignalled, read, nullptr);
    if (read->wait == nullptr) {
      const int error = LastError();
      delete read;
      return error;
    }
    const bool pending = read->Start();
    // It found only an empty message. Windows does not promise that it took it, so a wake-up could come round for ever.
    if (!pending && HasMessages(socket) && Inspect(socket) == 0) {
      delete read;
      return kMustPoll;
    }
    reads_.insert(read);
    watched_.emplace(token, read);
    if (pending) {
      SetThreadpoolWait(read->wait, read->overlapped.event(), nullptr);
    } else {
      Finish(read);
    }
    return 0;
  }

  void Unwatch(Socket, uint32_t token) override {
    const auto entry = watched_.find(token);
    if (entry == watched_.end()) return;
    entry->second->Cancel();
    watched_.erase(entry);
  }

  void KeepAlive(bool keep) override { (keep ? uv_.ref : uv_.unref)(async_); }

 private:
  // How long an ending environment waits for all its cancelled reads together.
  static constexpr ULONGLONG kShutdownMilliseconds = 1000;

  // The kernel writes to it until the read completes, cancelled or not, so only its completion frees it.
  struct Read {
    Read(ReadWaiter* its_owner, Socket its_socket, uint32_t its_token)
        : owner(its_owner), socket(its_socket), token(its_token) {}
    ~Read() { StopWaiting(); }

    // Gives false if it finished at once. How it finished does not matter: the caller will look for itself.
    bool Start() {
      if (IsPipe(socket)) {
        return !ReadFile(ToHandle(socket), &nothing, 0, nullptr, overlapped.Begin()) &&
               GetLastError() == ERROR_IO_PENDING;
      }
      WSABUF buffer{0, &nothing};
      return WSARecv(ToWinsock(socket), &buffer, 1, nullptr, &flags, overlapped.Begin(), nullptr) != 0 &&
             WSAGetLastError() == WSA_IO_PENDING;
    }

    // It names this read alone, so it does no harm to libuv's, nor to another socket that has taken over the number.
    void Cancel() { CancelIoEx(ToHandle(socket), overlapped.get()); }

    // Afterwards no callback is running or will run.
    void StopWaiting() {
      if (wait == nullptr) return;
      SetThreadpoolWait(wait, nullptr, nullptr);
      WaitForThreadpoolWaitCallbacks(wait, TRUE);
      CloseThreadpoolWait(wait);
      wait = nullptr;
    }

    ReadWaiter* const owner;
    const Socket socket;
    const uint32_t token;
    PrivateOverlapped overlapped;
    PTP_WAIT wait = nullptr;
    DWORD flags = 0;
    char nothing = 0;
  };

  static ReadWaiter* Owner(uv_handle_s* async) { return static_cast<ReadWaiter*>(HostLibuv()->handle_get_data(async)); }

  static void CALLBACK OnSignalled(PTP_CALLBACK_INSTANCE, void* context, PTP_WAIT, TP_WAIT_RESULT) {
    auto* read = static_cast<Read*>(context);
    read->owner->Finish(read);
  }

  // The only method that runs on other threads too.
  void Finish(Read* read) {
    AcquireSRWLockExclusive(&lock_);
    finished_.push_back(read);
    ReleaseSRWLockExclusive(&lock_);
    uv_.async_send(async_);
  }

  std::vector<Read*> TakeFinished() {
    std::vector<Read*> batch;
    AcquireSRWLockExclusive(&lock_);
    batch.swap(finished_);
    ReleaseSRWLockExclusive(&lock_);
    return batch;
  }

  void Deliver() {
    for (Read* read : TakeFinished()) {
      const uint32_t token = read->token;
      const auto entry = watched_.find(token);
      const bool wanted = entry != watched_.end() && entry->second == read;
      if (wanted) watched_.erase(entry);
      Free(read);
      if (wanted) listener_->OnWake(token);
    }
  }

  void Free(Read* read) {
    reads_.erase(read);
    delete read;
  }

  static void Shutdown(napi_async_cleanup_hook_handle, void* data) {
    auto* self = static_cast<ReadWaiter*>(data);
    self->listener_->OnShutdown();
    for (Read* read : self->reads_) {
      read->StopWaiting();
      read->Cancel();
    }
    for (Read* read : self->TakeFinished()) self->Free(read);

    // A read outlives its handle, beyond the reach of CancelIoEx(), if another process shares the socket. Such a one is
    // leaked.
    const ULONGLONG deadline = GetTickCount64() + kShutdownMilliseconds;
    for (Read* read : self->reads_) {
      const ULONGLONG now = GetTickCount64();
      const auto left = static_cast<DWORD>(now < deadline ? deadline - now : 0);
      if (WaitForSingleObject(read->overlapped.event(), left) == WAIT_OBJECT_0) delete read;
    }
    self->uv_.close(self->async_, [](uv_handle_s* async) { delete Owner(async); });
  }

  const Libuv& uv_;
  Listener* const listener_;
  uv_handle_s* async_ = nullptr;
  napi_async_cleanup_hook_handle hook_ = nullptr;

  // Every read that has not been freed, and by token those that have not been cancelled.
  std::unordered_set<Read*> reads_;
  std::unordered_map<uint32_t, Read*> watched_;

  SRWLOCK lock_ = SRWLOCK_INIT;
  std::vector<Read*> finished_;
};

}  // namespace

int Waiter::Open(napi_env env, Listener* listener, Waiter** waiter) {
  const Libuv* uv = HostLibuv();
  if (uv == nullptr) return TranslateError(ERROR_NOT_SUPPORTED);
  auto* opened = new ReadWaiter(*uv, listener);
  if (const int error = opened->Start(env); error < 0) {
    delete opened;
    return error;
  }
  *waiter = opened;
  return 0;
}

}  // namespace sockpeek
