// splice.h for JavaScript. lib/addon/splice.ts has the signatures.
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

void ExportMethods(napi_env env, napi_value object, Splicer* splicer) {
  Export<JsLink>(env, object, "link", splicer);
  Export<JsStart>(env, object, "start", splicer);
  Export<JsMoved>(env, object, "moved", splicer);
  Export<JsUnlink>(env, object, "unlink", splicer);
}

}  // namespace

void ExportSplice(Napi::Env env, Napi::Object exports) {
  Export<JsOpen<Splicer, Reporter, ExportMethods>>(env, exports, "openSplicer");
  Export<JsUndelivered>(env, exports, "undelivered");
}

}  // namespace sockpeek
