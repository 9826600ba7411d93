// Gives descriptors to Node's TCP and pipe handles. Windows does not have this.
#pragma once

#include <node_api.h>

namespace sockpeek {

// Calls `handle.open(descriptor)`, and gives 0 or an error. After 0 the handle closes the descriptor.
//
// JavaScript could make the call itself. But a Worker can be terminated between any two of its statements, and the
// descriptor would then have no owner, or two.
int OpenHandle(napi_env env, napi_value handle, int descriptor);

}  // namespace sockpeek
