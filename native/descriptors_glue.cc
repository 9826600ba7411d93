// descriptors.h for JavaScript. lib/addon/descriptors.ts has the signatures.
#include "descriptors.h"
#include "exports.h"
#include "glue.h"

namespace sockpeek {
namespace {

Napi::Value JsClose(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  bool reset = false;
  if (ReadArguments(info, &descriptor, &reset)) OwnedDescriptors::Of(info.Env())->Close(descriptor, reset);
  return {};
}

Napi::Value JsAddress(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  bool of_peer = false;
  Bytes out;
  if (!ReadArguments(info, &descriptor, &of_peer, &out) ||
      !Expect(info.Env(), out.length >= kAddressSize, "Expected room for an address")) {
    return {};
  }
  int port = 0;
  const int length = Address(descriptor, of_peer, reinterpret_cast<char*>(out.data), kAddressSize, &port);
  return Number(info.Env(), length < 0 ? length : port * 256 + length);
}

Napi::Value JsHasNoDelay(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  napi_value result = nullptr;
  if (ReadArguments(info, &descriptor)) napi_get_boolean(info.Env(), HasNoDelay(descriptor), &result);
  return {info.Env(), result};
}

template <typename Value, void (*Set)(int, Value)>
Napi::Value JsSet(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  Value value{};
  if (ReadArguments(info, &descriptor, &value)) Set(descriptor, value);
  return {};
}

}  // namespace

void ExportDescriptors(Napi::Env env, Napi::Object exports) {
  Export<JsClose>(env, exports, "closeDescriptor");
  Export<JsAddress>(env, exports, "address");
  Export<JsSet<bool, Disconnect>>(env, exports, "disconnect");
  Export<JsHasNoDelay>(env, exports, "hasNoDelay");
  Export<JsSet<bool, SetNoDelay>>(env, exports, "setNoDelay");
  Export<JsSet<int32_t, SetKeepAlive>>(env, exports, "setKeepAlive");
}

}  // namespace sockpeek
