// The glue that the waiter, the splicer and the table of pipes share. JavaScript opens each with a callback, gets an
// object of methods, and the service lives until its environment ends.
#pragma once

#include "glue.h"

namespace sockpeek {

template <typename Service>
Napi::Value JsKeepAlive(const Napi::CallbackInfo& info) {
  bool keep = false;
  if (ReadArguments(info, &keep)) static_cast<Service*>(info.Data())->KeepAlive(keep);
  return {};
}

// Gives the object of methods, or an error number. `Bridge` is the service's listener, and deletes itself at shutdown.
template <typename Service, typename Bridge, void (*ExportMethods)(napi_env, napi_value, Service*)>
Napi::Value JsOpen(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  napi_valuetype type = napi_undefined;
  napi_value object = nullptr;
  napi_typeof(env, info[0], &type);
  if (!Expect(env, type == napi_function, "Expected a function") || napi_create_object(env, &object) != napi_ok) {
    return {};
  }

  auto* bridge = new Bridge(env, info[0]);
  Service* service = nullptr;
  if (const int error = Service::Open(env, bridge, &service); error < 0) {
    delete bridge;
    return Number(env, error);
  }
  // No JavaScript runs once the environment's cleanup has begun, so the methods never see a freed service.
  ExportMethods(env, object, service);
  Export<JsKeepAlive<Service>>(env, object, "keepAlive", service);
  return {env, object};
}

}  // namespace sockpeek
