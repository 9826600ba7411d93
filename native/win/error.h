// The one translation from Win32 and Winsock errors to libuv's codes.
#pragma once

#include <windows.h>

namespace sockpeek {

// libuv's negative code for a result of GetLastError() or WSAGetLastError(), as Node itself would report it; 0 for
// ERROR_SUCCESS. To name a code outright, pass its Winsock error, such as WSAEADDRINUSE.
//
// ERROR_BROKEN_PIPE gives EOF, which suits a read. ERROR_NO_DATA, what a write to a closed pipe fails with, gives
// EPIPE.
int TranslateError(DWORD error);

inline int LastError() { return TranslateError(GetLastError()); }

}  // namespace sockpeek
