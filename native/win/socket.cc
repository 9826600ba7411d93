// socket.h and waiter.h on Windows. No socket is located, so lib/peek/ uses the stream's own buffer.
#include "../waiter.h"
#include "error.h"

namespace sockpeek {

Socket Locate(napi_env, napi_value, int, bool) { return TranslateError(WSAENOTSOCK); }
Count Peek(Socket, uint8_t*, size_t, size_t) { return TranslateError(WSAENOTSOCK); }
Count Receive(Socket, uint8_t*, size_t) { return TranslateError(WSAENOTSOCK); }
Count Queued(Socket) { return TranslateError(WSAENOTSOCK); }
int Inspect(Socket) { return TranslateError(WSAENOTSOCK); }
int TakeError(Socket) { return TranslateError(WSAENOTSOCK); }
int Waiter::Open(napi_env, Listener*, Waiter**) { return TranslateError(ERROR_NOT_SUPPORTED); }

}  // namespace sockpeek
