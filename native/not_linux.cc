// The capabilities that only Linux has.
#include "exports.h"

void sockpeek::ExportAcceptor(Napi::Env, Napi::Object) {}
void sockpeek::ExportChannel(Napi::Env, Napi::Object) {}
void sockpeek::ExportDescriptors(Napi::Env, Napi::Object) {}
void sockpeek::ExportSplice(Napi::Env, Napi::Object) {}
