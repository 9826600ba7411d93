// Puts a descriptor of the addon's own on an environment's event loop, as one uv_poll_t.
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

  // Calls OnShutdown() before the environment ends, and closes the descriptor. The object deletes itself on the loop's
  // next turn.
  void Close();

 protected:
  // Takes ownership of `fd`.
  explicit LoopPoll(int fd) : fd_(fd) {}

  int fd() const { return fd_; }
  void SetReferenced(bool referenced);
  // It polls from Start() on. While it does not, it does not keep the loop alive either.
  void SetPolling(bool polling);

  // Called on every turn of the loop for as long as the descriptor has events.
  virtual void OnReadable() = 0;
  // The environment is ending: let go of its values. OnReadable() is not called again.
  virtual void OnShutdown() = 0;

 private:
  static void Shutdown(napi_async_cleanup_hook_handle hook, void* data);

  int fd_;
  uv_handle_s* handle_ = nullptr;
  napi_async_cleanup_hook_handle hook_ = nullptr;
};

}  // namespace sockpeek
