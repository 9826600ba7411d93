// acceptor.h for JavaScript. lib/addon/descriptors.ts has the signatures.
//
// Unlike the other services, an acceptor can be closed while JavaScript still has its methods, and from inside its own
// callback. So the object of methods keeps a share of the bridge, and a running call keeps one of the callback.
#include <memory>

#include "acceptor.h"
#include "exports.h"
#include "glue.h"

namespace sockpeek {
namespace {

class Bridge final : public Acceptor::Listener {
 public:
  Bridge(napi_env env, napi_value function) : callback_(std::make_shared<Callback>(env, function, "sockpeek:accept")) {}

  void OnAccepted(int descriptor) override {
    const std::shared_ptr<Callback> running = callback_;
    (*running)(descriptor);
  }

  void OnShutdown() override {
    acceptor = nullptr;
    callback_.reset();
    Release();
  }

  void Release() {
    if (--shares_ == 0) delete this;
  }

  Acceptor* acceptor = nullptr;

 private:
  std::shared_ptr<Callback> callback_;
  // One for the acceptor, and one for the object of methods.
  int shares_ = 2;
};

// Null once the acceptor is closed.
Acceptor* This(const Napi::CallbackInfo& info) {
  void* bridge = nullptr;
  return napi_unwrap(info.Env(), info.This(), &bridge) == napi_ok ? static_cast<Bridge*>(bridge)->acceptor : nullptr;
}

template <void (Acceptor::*Method)()>
Napi::Value JsCall(const Napi::CallbackInfo& info) {
  if (Acceptor* acceptor = This(info)) (acceptor->*Method)();
  return {};
}

Napi::Value JsKeepAlive(const Napi::CallbackInfo& info) {
  bool keep = false;
  if (!ReadArguments(info, &keep)) return {};
  if (Acceptor* acceptor = This(info)) acceptor->KeepAlive(keep);
  return {};
}

Napi::Value JsOpen(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  int32_t socket = -1;
  int32_t backlog = 0;
  napi_valuetype type = napi_undefined;
  napi_value object = nullptr;
  napi_typeof(env, info[2], &type);
  if (!ReadArguments(info, &socket, &backlog) || !Expect(env, type == napi_function, "Expected a function") ||
      napi_create_object(env, &object) != napi_ok) {
    return {};
  }

  auto* bridge = new Bridge(env, info[2]);
  const napi_finalize release = [](napi_env, void* data, void*) { static_cast<Bridge*>(data)->Release(); };
  if (napi_wrap(env, object, bridge, release, nullptr, nullptr) != napi_ok) {
    delete bridge;
    return {};
  }
  if (const int error = Acceptor::Open(env, socket, backlog, bridge, &bridge->acceptor); error < 0) {
    bridge->OnShutdown();
    return Number(env, error);
  }
  Export<JsCall<&Acceptor::Resume>>(env, object, "resume");
  Export<JsCall<&Acceptor::Close>>(env, object, "close");
  Export<JsKeepAlive>(env, object, "keepAlive");
  return {env, object};
}

}  // namespace

void ExportAcceptor(Napi::Env env, Napi::Object exports) { Export<JsOpen>(env, exports, "openAcceptor"); }

}  // namespace sockpeek
