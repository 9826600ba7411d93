#include "pipe_handle.h"

#include <sddl.h>

#include <iterator>

#include "error.h"

namespace sockpeek {
namespace {

std::wstring Wide(const std::u16string& text) { return {text.begin(), text.end()}; }

// Wine ignores FILE_FLAG_FIRST_PIPE_INSTANCE. Asking first works everywhere, and on Windows the flag closes the race.
bool Exists(const std::wstring& name) { return WaitNamedPipeW(name.c_str(), 1) || GetLastError() == ERROR_SEM_TIMEOUT; }

}  // namespace

int OpenServerEnd(const InstanceSettings& settings, HANDLE* handle) {
  const std::wstring name = Wide(settings.name);
  const bool first = (settings.flags & kFirstInstance) != 0;
  if (first && Exists(name)) return TranslateError(WSAEADDRINUSE);

  DWORD open_mode = FILE_FLAG_OVERLAPPED;
  if (settings.flags & kCanRead) open_mode |= PIPE_ACCESS_INBOUND;
  if (settings.flags & kCanWrite) open_mode |= PIPE_ACCESS_OUTBOUND;
  if (first) open_mode |= FILE_FLAG_FIRST_PIPE_INSTANCE;
  DWORD pipe_mode = PIPE_WAIT;
  if (settings.flags & kMessages) pipe_mode |= PIPE_TYPE_MESSAGE | PIPE_READMODE_MESSAGE;
  if (!(settings.flags & kAllowRemote)) pipe_mode |= PIPE_REJECT_REMOTE_CLIENTS;

  SECURITY_ATTRIBUTES security{sizeof(SECURITY_ATTRIBUTES), nullptr, FALSE};
  if (!settings.security_descriptor.empty() &&
      !ConvertStringSecurityDescriptorToSecurityDescriptorW(Wide(settings.security_descriptor).c_str(), SDDL_REVISION_1,
                                                            &security.lpSecurityDescriptor, nullptr)) {
    return kBadSecurityDescriptor;
  }
  *handle = CreateNamedPipeW(name.c_str(), open_mode, pipe_mode, PIPE_UNLIMITED_INSTANCES, settings.output_size,
                             settings.input_size, 0, &security);
  const DWORD error = *handle == INVALID_HANDLE_VALUE ? GetLastError() : ERROR_SUCCESS;
  LocalFree(security.lpSecurityDescriptor);

  // These are libuv's codes for the same failures.
  if (error == ERROR_PIPE_BUSY || (first && error == ERROR_ACCESS_DENIED)) return TranslateError(WSAEADDRINUSE);
  return TranslateError(error == ERROR_ACCESS_DENIED ? WSAEACCES : error);
}

int OpenClientEnd(const std::u16string& name, uint32_t flags, uint32_t impersonation, HANDLE* handle,
                  bool* has_messages) {
  constexpr DWORD kLevels[] = {SECURITY_ANONYMOUS, SECURITY_IDENTIFICATION, SECURITY_IMPERSONATION,
                               SECURITY_DELEGATION};
  if (impersonation >= std::size(kLevels)) return TranslateError(ERROR_INVALID_PARAMETER);

  // A one-way client needs these rights to learn the pipe's type and to change its read mode.
  DWORD access = FILE_READ_ATTRIBUTES;
  if (flags & kCanRead) access |= GENERIC_READ | FILE_WRITE_ATTRIBUTES;
  if (flags & kCanWrite) access |= GENERIC_WRITE;
  *handle = CreateFileW(Wide(name).c_str(), access, 0, nullptr, OPEN_EXISTING,
                        FILE_FLAG_OVERLAPPED | SECURITY_SQOS_PRESENT | kLevels[impersonation], nullptr);
  if (*handle == INVALID_HANDLE_VALUE) return LastError();

  // A client starts in byte mode, whatever the pipe's type. The first call also fails for anything that is no pipe.
  DWORD type = 0;
  DWORD mode = PIPE_READMODE_MESSAGE | PIPE_WAIT;
  if (GetNamedPipeInfo(*handle, &type, nullptr, nullptr, nullptr) &&
      (!(type & PIPE_TYPE_MESSAGE) || SetNamedPipeHandleState(*handle, &mode, nullptr, nullptr))) {
    *has_messages = (type & PIPE_TYPE_MESSAGE) != 0;
    return 0;
  }
  const int error = LastError();
  CloseHandle(*handle);
  return error;
}

}  // namespace sockpeek
