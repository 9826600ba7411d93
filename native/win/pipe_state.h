#pragma once

#include <windows.h>

namespace sockpeek {

// Whether the other end of a pipe has closed, even if bytes from it are still unread. Gives false if Windows does not
// say, as for a handle without FILE_READ_ATTRIBUTES. The handle must be overlapped, or the call could block.
bool HasPeerClosed(HANDLE pipe);

}  // namespace sockpeek
