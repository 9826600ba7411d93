// Each capability adds its functions to the addon's exports. Where a platform lacks one, the build picks a file that
// adds nothing, and lib/addon/binding.ts finds the functions missing.
#pragma once

#include <napi.h>

namespace sockpeek {

void ExportSockets(Napi::Env env, Napi::Object exports);
void ExportWaiter(Napi::Env env, Napi::Object exports);
void ExportPipes(Napi::Env env, Napi::Object exports);
void ExportSplice(Napi::Env env, Napi::Object exports);
void ExportDescriptors(Napi::Env env, Napi::Object exports);
void ExportAcceptor(Napi::Env env, Napi::Object exports);
void ExportChannel(Napi::Env env, Napi::Object exports);
void ExportHandles(Napi::Env env, Napi::Object exports);

}  // namespace sockpeek
