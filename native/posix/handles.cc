// handles.h, and its glue. lib/addon/channel.ts has the signature.
#include "../handles.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>

#include "../exports.h"
#include "../glue.h"

namespace sockpeek {
namespace {

Napi::Value JsOpenCopy(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  if (!ReadArguments(info, &descriptor)) return {};
  // libuv never closes 0, 1 or 2.
  const int copy = fcntl(descriptor, F_DUPFD_CLOEXEC, 3);
  if (copy < 0) return Number(info.Env(), -errno);
  const int error = OpenHandle(info.Env(), info[1], copy);
  if (error != 0) close(copy);
  return Number(info.Env(), error);
}

}  // namespace

int OpenHandle(napi_env env, napi_value handle, int descriptor) {
  const napi_value argument = Number(env, descriptor);
  napi_value open = nullptr;
  napi_value result = nullptr;
  if (napi_get_named_property(env, handle, "open", &open) != napi_ok ||
      napi_call_function(env, handle, open, 1, &argument, &result) != napi_ok) {
    return -ECANCELED;
  }
  int32_t error = 0;
  napi_get_value_int32(env, result, &error);
  return error;
}

void ExportHandles(Napi::Env env, Napi::Object exports) { Export<JsOpenCopy>(env, exports, "openCopy"); }

}  // namespace sockpeek
