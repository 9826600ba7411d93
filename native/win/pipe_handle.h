// Opens the two ends of a named pipe, for overlapped I/O and not to be inherited. Opening gives 0 or an error.
#pragma once

#include <windows.h>

#include "pipe.h"

namespace sockpeek {

int OpenServerEnd(const InstanceSettings& settings, HANDLE* handle);
int OpenClientEnd(const std::u16string& name, uint32_t flags, uint32_t impersonation, HANDLE* handle,
                  bool* has_messages);

// Gives false if it fails; GetLastError() then says why. It needs FILE_WRITE_ATTRIBUTES.
bool SetReadMode(HANDLE pipe, DWORD mode);

}  // namespace sockpeek
