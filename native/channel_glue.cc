#include "exports.h"

void sockpeek::ExportChannel(Napi::Env, Napi::Object) {}
