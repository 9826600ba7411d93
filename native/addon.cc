// Runs once in every environment (the main thread and each Worker). The addon has no process-wide state.
#include "exports.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  sockpeek::ExportSockets(env, exports);
  sockpeek::ExportWaiter(env, exports);
  sockpeek::ExportPipes(env, exports);
  sockpeek::ExportSplice(env, exports);
  sockpeek::ExportDescriptors(env, exports);
  sockpeek::ExportAcceptor(env, exports);
  sockpeek::ExportChannel(env, exports);
  sockpeek::ExportHandles(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(sockpeek, Init)
