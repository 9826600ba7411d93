// splice.h and connect.h for JavaScript. lib/addon/splice.ts has the signatures.
#include "connect.h"
#include "descriptors.h"
#include "exports.h"
#include "glue.h"
#include "service_glue.h"
#include "splice.h"

namespace sockpeek {
namespace {

// Lives as long as the splicer that it listens to.
class Reporter final : public Splicer::Listener {
 public:
  Reporter(napi_env env, napi_value on_report) : on_report_(env, on_report, "sockpeek:relay") {}

  void OnReport(int64_t token, int side, Report report, int error) override { on_report_(token, side, report, error); }
  void OnShutdown() override { delete this; }

 private:
  Callback on_report_;
};

Splicer* Self(const Napi::CallbackInfo& info) { return static_cast<Splicer*>(info.Data()); }

Napi::Value JsLink(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  Socket first = -1;
  Socket second = -1;
  if (!ReadArguments(info, &token, &first, &second)) return {};
  return Number(info.Env(), Self(info)->Link(token, first, second));
}

Napi::Value JsStart(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  int32_t side = 0;
  if (ReadArguments(info, &token, &side)) Self(info)->Start(token, side != 0);
  return {};
}

Napi::Value JsMoved(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  int32_t side = 0;
  if (!ReadArguments(info, &token, &side)) return {};
  return Number(info.Env(), Self(info)->Moved(token, side != 0));
}

Napi::Value JsRun(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  Bytes header;
  if (!ReadArguments(info, &token) || (info.Length() > 1 && !Read(info.Env(), info[1], &header))) return {};
  Self(info)->Run(token, header.data, header.length);
  return {};
}

Napi::Value JsIsDrained(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  int32_t side = 0;
  if (!ReadArguments(info, &token, &side)) return {};
  return Number(info.Env(), Self(info)->IsDrained(token, side != 0) ? 1 : 0);
}

Napi::Value JsTakeFinished(const Napi::CallbackInfo& info) { return Number(info.Env(), Self(info)->TakeFinished()); }

Napi::Value JsWatchConnect(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  Socket socket = -1;
  if (!ReadArguments(info, &token, &socket)) return {};
  return Number(info.Env(), Self(info)->WatchConnect(token, socket));
}

Napi::Value JsUnwatchConnect(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  if (ReadArguments(info, &socket)) Self(info)->UnwatchConnect(socket);
  return {};
}

Napi::Value JsUnlink(const Napi::CallbackInfo& info) {
  int64_t token = 0;
  if (ReadArguments(info, &token)) Self(info)->Unlink(token);
  return {};
}

Napi::Value JsUndelivered(const Napi::CallbackInfo& info) {
  Socket socket = -1;
  if (!ReadArguments(info, &socket)) return {};
  return Number(info.Env(), Undelivered(socket));
}

// Gives JavaScript a new descriptor to close, or an error.
Napi::Value Owned(napi_env env, int result) {
  if (result >= 0) OwnedDescriptors::Of(env)->Add(result);
  return Number(env, result);
}

Napi::Value JsConnectTcp(const Napi::CallbackInfo& info) {
  char address[kAddressSize + 1];
  int32_t port = 0;
  const napi_status status = napi_get_value_string_latin1(info.Env(), info[0], address, sizeof address, nullptr);
  if (!Expect(info.Env(), status == napi_ok, "Expected a string") || !Read(info.Env(), info[1], &port)) return {};
  return Owned(info.Env(), ConnectTcp(address, port));
}

Napi::Value JsConnectUnix(const Napi::CallbackInfo& info) {
  Bytes path;
  if (!ReadArguments(info, &path)) return {};
  return Owned(info.Env(), ConnectUnix({reinterpret_cast<const char*>(path.data), path.length}));
}

Napi::Value JsConnectResult(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  if (!ReadArguments(info, &descriptor)) return {};
  return Number(info.Env(), ConnectResult(descriptor));
}

void ExportMethods(napi_env env, napi_value object, Splicer* splicer) {
  Export<JsLink>(env, object, "link", splicer);
  Export<JsStart>(env, object, "start", splicer);
  Export<JsRun>(env, object, "run", splicer);
  Export<JsIsDrained>(env, object, "isDrained", splicer);
  Export<JsTakeFinished>(env, object, "takeFinished", splicer);
  Export<JsWatchConnect>(env, object, "watchConnect", splicer);
  Export<JsUnwatchConnect>(env, object, "unwatchConnect", splicer);
  Export<JsMoved>(env, object, "moved", splicer);
  Export<JsUnlink>(env, object, "unlink", splicer);
}

}  // namespace

void ExportSplice(Napi::Env env, Napi::Object exports) {
  Export<JsOpen<Splicer, Reporter, ExportMethods>>(env, exports, "openSplicer");
  Export<JsUndelivered>(env, exports, "undelivered");
  Export<JsConnectTcp>(env, exports, "connectTcp");
  Export<JsConnectUnix>(env, exports, "connectUnix");
  Export<JsConnectResult>(env, exports, "connectResult");
}

}  // namespace sockpeek
