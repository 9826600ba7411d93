// Message pipes exist only on Windows.
#include "exports.h"

void sockpeek::ExportPipes(Napi::Env, Napi::Object) {}
