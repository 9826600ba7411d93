// socket.h for JavaScript. lib/addon/binding.ts has the signatures.
#include <algorithm>

#include "exports.h"
#include "glue.h"
#include "self_test.h"
#include "socket.h"

namespace sockpeek {
namespace {

// The part of `bytes` from `start` to `end`, cut to the memory that is really there. recv() answers 0 to an empty
// target, which would pass for the end of the stream, so that is refused.
bool Slice(napi_env env, Bytes* bytes, uint32_t start, uint32_t end) {
  const size_t stop = std::min<size_t>(end, bytes->length);
  if (!Expect(env, start < stop, "Expected room for at least one byte")) return false;
  bytes->data += start;
  bytes->length = std::min<size_t>(stop - start, INT32_MAX);
  return true;
}

Napi::Value JsLocate(const Napi::CallbackInfo& info) {
  int32_t fd = -1;
  bool is_tcp = false;
  if (!ReadArguments(info, &fd, &is_tcp)) return {};
  return Number(info.Env(), Locate(info.Env(), info[2], fd, is_tcp));
}

// The common case has a function of its own, because every argument costs a few percent of the call.
Napi::Value JsPeek(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  Bytes target;
  if (!ReadArguments(info, &socket, &target) || !Slice(info.Env(), &target, 0, UINT32_MAX)) return {};
  return Number(info.Env(), Peek(socket, target.data, target.length, 0));
}

Napi::Value JsPeekRange(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  Bytes target;
  uint32_t start = 0;
  uint32_t end = 0;
  uint32_t known = 0;
  if (!ReadArguments(info, &socket, &target, &start, &end, &known) || !Slice(info.Env(), &target, start, end))
    return {};
  return Number(info.Env(), Peek(socket, target.data, target.length, known < target.length ? known : 0));
}

Napi::Value JsReceive(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  Bytes target;
  uint32_t length = 0;
  if (!ReadArguments(info, &socket, &target, &length) || !Slice(info.Env(), &target, 0, length)) return {};
  return Number(info.Env(), Receive(socket, target.data, target.length));
}

template <auto Query>
Napi::Value JsQuery(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  if (!ReadArguments(info, &socket)) return {};
  return Number(info.Env(), Query(socket));
}

#ifndef _WIN32
Napi::Value JsSelfTest(const Napi::CallbackInfo& info) {
  const char* fault = SelfTest(info.Env());
  napi_value result = nullptr;
  napi_create_string_utf8(info.Env(), fault != nullptr ? fault : "", NAPI_AUTO_LENGTH, &result);
  return {info.Env(), result};
}
#endif

}  // namespace

void ExportSockets(Napi::Env env, Napi::Object exports) {
  Export<JsLocate>(env, exports, "locate");
  Export<JsPeek>(env, exports, "peek");
  Export<JsPeekRange>(env, exports, "peekRange");
  Export<JsReceive>(env, exports, "receive");
  Export<JsQuery<Queued>>(env, exports, "queued");
  Export<JsQuery<Inspect>>(env, exports, "inspect");
  Export<JsQuery<TakeError>>(env, exports, "takeError");
#ifndef _WIN32
  Export<JsSelfTest>(env, exports, "selfTest");
#endif
}

}  // namespace sockpeek
