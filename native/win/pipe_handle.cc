#include "pipe_handle.h"

#include <sddl.h>

#include <iterator>

#include "error.h"
#include "host.h"
#include "text.h"

namespace sockpeek {
namespace {

// Wine ignores FILE_FLAG_FIRST_PIPE_INSTANCE. Asking first works everywhere, and on Windows the flag closes the race.
bool Exists(const std::wstring& name) { return WaitNamedPipeW(name.c_str(), 1) || GetLastError() == ERROR_SEM_TIMEOUT; }

bool WantsMessageMode(uint32_t flags) { return (flags & kCanRead) != 0 && (flags & kByteMode) == 0; }

// Not the generic rights, which a careful server does not grant: GENERIC_WRITE includes the right to create instances.
// Microsoft's pages name them for PeekNamedPipe() and FlushFileBuffers(), but the kernel checks only the data rights.
DWORD RightsOfClient(uint32_t flags) {
  // CreateFile() asks for these two in any case.
  DWORD rights = SYNCHRONIZE | FILE_READ_ATTRIBUTES;
  if (flags & kCanRead) rights |= FILE_READ_DATA;
  if (flags & kCanWrite) rights |= FILE_WRITE_DATA;
  if (flags & kReadsOwner) rights |= READ_CONTROL;
  if (WantsMessageMode(flags)) rights |= FILE_WRITE_ATTRIBUTES;
  return rights;
}

HANDLE OpenExisting(const std::wstring& name, DWORD rights, DWORD options) {
  const auto open = [&](DWORD asked) {
    return CreateFileW(name.c_str(), asked, 0, nullptr, OPEN_EXISTING, options, nullptr);
  };
  if (!IsWine()) return open(rights);

  // Wine enforces no descriptor, and refuses the wrong direction of a one-way pipe only to the generic rights. They are
  // given up again, so that the handle can do no more than on Windows.
  HANDLE handle =
      open(rights | (rights & FILE_READ_DATA ? GENERIC_READ : 0) | (rights & FILE_WRITE_DATA ? GENERIC_WRITE : 0));
  const HANDLE process = GetCurrentProcess();
  const bool opened = handle != INVALID_HANDLE_VALUE &&
                      DuplicateHandle(process, handle, process, &handle, rights, FALSE, DUPLICATE_CLOSE_SOURCE);
  return opened ? handle : INVALID_HANDLE_VALUE;
}

}  // namespace

bool SetReadMode(HANDLE pipe, DWORD mode) {
  mode |= PIPE_WAIT;
  return SetNamedPipeHandleState(pipe, &mode, nullptr, nullptr) != 0;
}

int OpenServerEnd(const InstanceSettings& settings, HANDLE* handle) {
  const std::wstring name = ToWide(settings.name);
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
      !ConvertStringSecurityDescriptorToSecurityDescriptorW(ToWide(settings.security_descriptor).c_str(),
                                                            SDDL_REVISION_1, &security.lpSecurityDescriptor, nullptr)) {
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

  const DWORD options = FILE_FLAG_OVERLAPPED | SECURITY_SQOS_PRESENT | kLevels[impersonation];
  *handle = OpenExisting(ToWide(name), RightsOfClient(flags), options);
  if (*handle == INVALID_HANDLE_VALUE) return LastError();

  // This also fails for anything that is no pipe.
  DWORD type = 0;
  if (GetNamedPipeInfo(*handle, &type, nullptr, nullptr, nullptr)) {
    *has_messages = (type & PIPE_TYPE_MESSAGE) != 0 && (flags & kByteMode) == 0;
    // A client starts in byte mode, whatever the pipe's type.
    if (!*has_messages || !WantsMessageMode(flags) || SetReadMode(*handle, PIPE_READMODE_MESSAGE)) return 0;
  }
  const int error = LastError();
  CloseHandle(*handle);
  return error;
}

}  // namespace sockpeek
