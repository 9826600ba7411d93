// Opens the two ends of a named pipe, for overlapped I/O and not to be inherited. Each function gives 0 or an error.
#pragma once

#include <windows.h>

#include "pipe.h"

namespace sockpeek {

int OpenServerEnd(const InstanceSettings& settings, HANDLE* handle);
int OpenClientEnd(const std::u16string& name, uint32_t flags, uint32_t impersonation, HANDLE* handle,
                  bool* has_messages);

}  // namespace sockpeek
