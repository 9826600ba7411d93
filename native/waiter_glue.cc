// waiter.h for JavaScript. lib/addon/binding.ts has the signatures.
#include "exports.h"
#include "glue.h"
#include "service_glue.h"
#include "waiter.h"

namespace sockpeek {
namespace {

// One for each waiter that JavaScript opens. The waiter owns it, and it ends with the environment.
class Bridge final : public Waiter::Listener {
 public:
  Bridge(napi_env env, napi_value on_wake) : on_wake_(env, on_wake, "sockpeek:waiter") {}

  void OnWake(uint32_t token) override { on_wake_(token); }
  void OnShutdown() override { delete this; }

 private:
  Callback on_wake_;
};

Waiter* Self(const Napi::CallbackInfo& info) { return static_cast<Waiter*>(info.Data()); }

Napi::Value JsWatch(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  uint32_t token = 0;
  Count queued = 0;
  Count wanted = 0;
  if (!ReadArguments(info, &socket, &token, &queued, &wanted)) return {};
  return Number(info.Env(), Self(info)->Watch(socket, token, queued, wanted));
}

Napi::Value JsUnwatch(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  uint32_t token = 0;
  if (ReadArguments(info, &socket, &token)) Self(info)->Unwatch(socket, token);
  return {};
}

void ExportMethods(napi_env env, napi_value object, Waiter* waiter) {
  Export<JsWatch>(env, object, "watch", waiter);
  Export<JsUnwatch>(env, object, "unwatch", waiter);
}

}  // namespace

void ExportWaiter(Napi::Env env, Napi::Object exports) {
  Export<JsOpen<Waiter, Bridge, ExportMethods>>(env, exports, "openWaiter");
}

}  // namespace sockpeek
