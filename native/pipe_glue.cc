// pipe.h and identity.h for JavaScript. lib/addon/pipes.ts has the signatures.
#include <cstring>
#include <memory>

#include "exports.h"
#include "glue.h"
#include "pipe.h"
#include "service_glue.h"

namespace sockpeek {
namespace {

// One for each table of pipes that JavaScript opens. It ends with the environment.
class PipeBridge final : public Pipes::Listener {
 public:
  PipeBridge(napi_env env, napi_value on_wake) : on_wake_(env, on_wake, "sockpeek:pipes") {}

  void OnWake(PipeId pipe) override { on_wake_(pipe); }
  void OnShutdown() override { delete this; }

 private:
  Callback on_wake_;
};

Pipes* Self(const Napi::CallbackInfo& info) { return static_cast<Pipes*>(info.Data()); }

bool ReadText(napi_env env, napi_value value, std::u16string* out) {
  size_t length = 0;
  if (!Expect(env, napi_get_value_string_utf16(env, value, nullptr, 0, &length) == napi_ok, "Expected a string")) {
    return false;
  }
  out->resize(length);
  return napi_get_value_string_utf16(env, value, out->data(), length + 1, &length) == napi_ok;
}

// A string, or an error number.
Napi::Value ToValue(napi_env env, const Identity& identity) {
  if (identity.error < 0) return Number(env, identity.error);
  napi_value text = nullptr;
  napi_create_string_utf16(env, identity.text.data(), identity.text.size(), &text);
  return {env, text};
}

template <auto Method>
Napi::Value JsIdentify(const Napi::CallbackInfo& info) {
  PipeId pipe = 0;
  if (!ReadArguments(info, &pipe)) return {};
  return ToValue(info.Env(), (Self(info)->*Method)(pipe));
}

Napi::Value JsOwnSid(const Napi::CallbackInfo& info) {
  uint32_t part = 0;
  if (!ReadArguments(info, &part)) return {};
  return ToValue(info.Env(), OwnSid(part));
}

// Gives a promise, and looks the name up in libuv's thread pool.
Napi::Value JsAccountName(const Napi::CallbackInfo& info) {
  struct Lookup {
    std::u16string sid;
    Identity name;
    napi_deferred deferred = nullptr;
    napi_async_work work = nullptr;
  };
  const auto execute = [](napi_env, void* data) {
    auto* lookup = static_cast<Lookup*>(data);
    lookup->name = AccountName(lookup->sid);
  };
  const auto complete = [](napi_env call_env, napi_status, void* data) {
    const std::unique_ptr<Lookup> lookup(static_cast<Lookup*>(data));
    napi_resolve_deferred(call_env, lookup->deferred, ToValue(call_env, lookup->name));
    napi_delete_async_work(call_env, lookup->work);
  };

  const napi_env env = info.Env();
  auto lookup = std::make_unique<Lookup>();
  napi_value name = nullptr;
  napi_value promise = nullptr;
  if (!ReadText(env, info[0], &lookup->sid) ||
      napi_create_string_utf8(env, "sockpeek:account", NAPI_AUTO_LENGTH, &name) != napi_ok ||
      napi_create_promise(env, &lookup->deferred, &promise) != napi_ok ||
      napi_create_async_work(env, nullptr, name, execute, complete, lookup.get(), &lookup->work) != napi_ok) {
    return {};
  }
  // This fails only for a missing argument.
  napi_queue_async_work(env, lookup.release()->work);
  return {env, promise};
}

// For each method that takes only a pipe and gives a number.
template <auto Method>
Napi::Value JsAsk(const Napi::CallbackInfo& info) {
  PipeId pipe = 0;
  if (!ReadArguments(info, &pipe)) return {};
  return Number(info.Env(), (Self(info)->*Method)(pipe));
}

// For each method that takes a pipe and bytes.
template <auto Method>
Napi::Value JsTransfer(const Napi::CallbackInfo& info) {
  PipeId pipe = 0;
  Bytes bytes;
  if (!ReadArguments(info, &pipe, &bytes)) return {};
  return Number(info.Env(), (Self(info)->*Method)(pipe, bytes.data, bytes.length));
}

Napi::Value JsCreate(const Napi::CallbackInfo& info) {
  InstanceSettings settings;
  if (!ReadArguments(info, &settings.flags, &settings.input_size, &settings.output_size) ||
      !ReadText(info.Env(), info[3], &settings.name) || !ReadText(info.Env(), info[4], &settings.security_descriptor)) {
    return {};
  }
  return Number(info.Env(), Self(info)->Create(settings));
}

Napi::Value JsConnect(const Napi::CallbackInfo& info) {
  uint32_t flags = 0;
  uint32_t impersonation = 0;
  std::u16string name;
  if (!ReadArguments(info, &flags, &impersonation) || !ReadText(info.Env(), info[2], &name)) return {};
  return Number(info.Env(), Self(info)->Connect(name, flags, impersonation));
}

Napi::Value JsRead(const Napi::CallbackInfo& info) {
  PipeId pipe = 0;
  uint32_t wanted = 0;
  Bytes target;
  if (!ReadArguments(info, &pipe, &wanted, &target)) return {};
  return Number(info.Env(), Self(info)->Read(pipe, wanted, target.data, target.length));
}

Napi::Value JsPeek(const Napi::CallbackInfo& info) {
  PipeId pipe = 0;
  Bytes target;
  Bytes counts;
  Backlog backlog;
  if (!ReadArguments(info, &pipe, &target, &counts) ||
      !Expect(info.Env(), counts.length == sizeof backlog, "Expected room for two counts")) {
    return {};
  }
  const Count count = Self(info)->Peek(pipe, target.data, target.length, &backlog);
  std::memcpy(counts.data, &backlog, sizeof backlog);
  return Number(info.Env(), count);
}

Napi::Value JsClose(const Napi::CallbackInfo& info) {
  PipeId pipe = 0;
  if (ReadArguments(info, &pipe)) Self(info)->Close(pipe);
  return {};
}

void ExportMethods(napi_env env, napi_value object, Pipes* pipes) {
  Export<JsCreate>(env, object, "create", pipes);
  Export<JsAsk<&Pipes::Accept>>(env, object, "accept", pipes);
  Export<JsConnect>(env, object, "connect", pipes);
  Export<JsAsk<&Pipes::HasMessages>>(env, object, "hasMessages", pipes);
  Export<JsAsk<&Pipes::PeerProcess>>(env, object, "peerProcess", pipes);
  Export<JsIdentify<&Pipes::Owner>>(env, object, "owner", pipes);
  Export<JsIdentify<&Pipes::Client>>(env, object, "client", pipes);
  Export<JsOwnSid>(env, object, "ownSid");
  Export<JsAccountName>(env, object, "accountName");
  Export<JsTransfer<&Pipes::TryRead>>(env, object, "tryRead", pipes);
  Export<JsRead>(env, object, "read", pipes);
  Export<JsTransfer<&Pipes::CancelRead>>(env, object, "cancelRead", pipes);
  Export<JsPeek>(env, object, "peek", pipes);
  Export<JsTransfer<&Pipes::Write>>(env, object, "write", pipes);
  Export<JsAsk<&Pipes::FinishWrite>>(env, object, "finishWrite", pipes);
  Export<JsAsk<&Pipes::Drain>>(env, object, "drain", pipes);
  Export<JsAsk<&Pipes::ToDescriptor>>(env, object, "toDescriptor", pipes);
  Export<JsClose>(env, object, "close", pipes);
}

}  // namespace

void ExportPipes(Napi::Env env, Napi::Object exports) {
  Export<JsOpen<Pipes, PipeBridge, ExportMethods>>(env, exports, "openPipes");
}

}  // namespace sockpeek
