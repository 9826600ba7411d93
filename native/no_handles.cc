// On Windows a socket has no descriptor that one of Node's handles could open.
#include "exports.h"

void sockpeek::ExportHandles(Napi::Env, Napi::Object) {}
