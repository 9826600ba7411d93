// The check that lib/addon/self-test.ts makes of an addon that was linked, but never run, before it was published.
#pragma once

#include <node_api.h>

namespace sockpeek {

// Exercises socket.h and waiter.h on a new socket pair. Gives nullptr, or words for the first thing that went wrong.
// It never blocks and runs no JavaScript. The waiter's descriptor is closed on the loop's next turn, the others at
// once.
const char* SelfTest(napi_env env);

}  // namespace sockpeek
