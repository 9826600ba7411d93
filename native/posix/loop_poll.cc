#include "loop_poll.h"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <utility>

namespace sockpeek {
namespace {

LoopPoll* Owner(const uv_handle_s* handle) { return static_cast<LoopPoll*>(uv_handle_get_data(handle)); }

}  // namespace

LoopPoll::~LoopPoll() {
  if (fd_ >= 0) close(fd_);
  std::free(handle_);
  // Last, because this lets Node go on to unload the addon.
  if (hook_ != nullptr) napi_remove_async_cleanup_hook(hook_);
}

int LoopPoll::Start(napi_env env) {
  uv_loop_s* loop = nullptr;
  handle_ = static_cast<uv_handle_s*>(std::calloc(1, uv_handle_size(kUvPollHandle)));
  if (handle_ == nullptr) return -ENOMEM;
  if (napi_get_uv_event_loop(env, &loop) != napi_ok ||
      napi_add_async_cleanup_hook(env, Shutdown, this, &hook_) != napi_ok) {
    return -EINVAL;
  }
  if (const int error = uv_poll_init(loop, handle_, fd_); error < 0) return error;
  uv_handle_set_data(handle_, this);
  uv_unref(handle_);
  SetPolling(true);
  return 0;
}

void LoopPoll::SetPolling(bool polling) {
  if (!polling) return void(uv_poll_stop(handle_));
  // This fails only if the descriptor has another watcher, which uv_poll_init() has ruled out.
  uv_poll_start(handle_, kUvReadable, [](uv_handle_s* handle, int, int) { Owner(handle)->OnReadable(); });
}

void LoopPoll::SetReferenced(bool referenced) { referenced ? uv_ref(handle_) : uv_unref(handle_); }

// The cleanup hook stays until the destructor, so an environment that ends meanwhile waits for the handle.
void LoopPoll::Close() {
  if (fd_ < 0) return;
  OnShutdown();
  uv_close(handle_, [](uv_handle_s* handle) { delete Owner(handle); });
  close(std::exchange(fd_, -1));
}

void LoopPoll::Shutdown(napi_async_cleanup_hook_handle, void* data) { static_cast<LoopPoll*>(data)->Close(); }

}  // namespace sockpeek
