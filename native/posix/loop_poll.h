// Puts a private epoll or kqueue descriptor on an environment's event loop, as one uv_poll_t.
#pragma once

#include <node_api.h>

#include "../libuv.h"

namespace sockpeek {

// Create a subclass with `new`. Once Start() has succeeded it deletes itself when the environment ends.
class LoopPoll {
 public:
  LoopPoll(const LoopPoll&) = delete;
  LoopPoll& operator=(const LoopPoll&) = delete;
  virtual ~LoopPoll();

  // Gives 0 or an error. The loop is not kept alive until SetReferenced(true).
  int Start(napi_env env);

  // Handles the pending events now, as the loop's next turn would.
  void RunOnce() { OnReadable(); }

  // Calls OnShutdown() before the environment ends. The object deletes itself on the loop's next turn.
  void Close();

 protected:
  // Takes ownership of `fd`.
  explicit LoopPoll(int fd) : fd_(fd) {}

  int fd() const { return fd_; }
  void SetReferenced(bool referenced);

  // Called on every turn of the loop for as long as the descriptor has events.
  virtual void OnReadable() = 0;
  // The environment is ending: let go of its values. OnReadable() is not called again.
  virtual void OnShutdown() = 0;

 private:
  static void Shutdown(napi_async_cleanup_hook_handle hook, void* data);

  const int fd_;
  bool closing_ = false;
  uv_handle_s* handle_ = nullptr;
  napi_async_cleanup_hook_handle hook_ = nullptr;
};

}  // namespace sockpeek
