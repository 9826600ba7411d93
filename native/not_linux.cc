// splice(2) exists only on Linux.
#include "exports.h"

void sockpeek::ExportSplice(Napi::Env, Napi::Object) {}
