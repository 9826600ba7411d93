// identity.h and pipe_identity.h on Win32.
#include <cstdlib>
#include <iterator>

#include "error.h"
#include "host.h"
#include "pipe.h"
#include "pipe_identity.h"
#include "text.h"

#include <aclapi.h>
#include <sddl.h>

namespace sockpeek {
namespace {

Identity Failure(DWORD error) { return {{}, TranslateError(error)}; }

Identity TextOf(PSID sid) {
  wchar_t* text = nullptr;
  if (!ConvertSidToStringSidW(sid, &text)) return Failure(GetLastError());
  Identity identity{FromWide(text)};
  LocalFree(text);
  return identity;
}

// Closes the token. The structure of each `kind` that is asked for starts with a pointer to the SID.
Identity TakeSid(HANDLE token, TOKEN_INFORMATION_CLASS kind) {
  struct {
    SID_AND_ATTRIBUTES head;
    BYTE sid[SECURITY_MAX_SID_SIZE];
  } information{};
  DWORD size = 0;
  const bool found = GetTokenInformation(token, kind, &information, sizeof information, &size) != 0;
  Identity identity = found ? TextOf(information.head.Sid) : Failure(GetLastError());
  CloseHandle(token);
  return identity;
}

// As the process, since a client at the identification level may not open even its own token.
DWORD OpenTokenOfThread(DWORD access, HANDLE* token) {
  return OpenThreadToken(GetCurrentThread(), access, TRUE, token) ? ERROR_SUCCESS : GetLastError();
}

// The thread is the client for the length of one call, and then is again whoever it was.
DWORD OpenTokenOfClient(HANDLE pipe, HANDLE* token) {
  HANDLE before = nullptr;
  DWORD error = OpenTokenOfThread(TOKEN_IMPERSONATE, &before);
  if (error == ERROR_NO_TOKEN) {
    before = nullptr;
  } else if (error != ERROR_SUCCESS) {
    return error;
  }
  if (ImpersonateNamedPipeClient(pipe)) {
    error = OpenTokenOfThread(TOKEN_QUERY, token);
    // Going on would run the program's JavaScript as the client. Microsoft's advice is to end the process.
    if (!SetThreadToken(nullptr, before)) std::abort();
  } else {
    error = GetLastError();
  }
  if (before != nullptr) CloseHandle(before);
  return error;
}

}  // namespace

Identity OwnSid(uint32_t part) {
  constexpr TOKEN_INFORMATION_CLASS kKinds[] = {TokenUser, TokenOwner, TokenIntegrityLevel};
  if (part >= std::size(kKinds)) return Failure(ERROR_INVALID_PARAMETER);
  HANDLE token = nullptr;
  if (!OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &token)) return Failure(GetLastError());
  return TakeSid(token, kKinds[part]);
}

Identity AccountName(const std::u16string& sid) {
  PSID parsed = nullptr;
  if (!ConvertStringSidToSidW(ToWide(sid).c_str(), &parsed)) return Failure(GetLastError());
  // The longest name of a user or a domain has 256 characters.
  constexpr DWORD kRoom = 257;
  wchar_t name[kRoom];
  wchar_t domain[kRoom];
  DWORD name_size = kRoom;
  DWORD domain_size = kRoom;
  SID_NAME_USE use = SidTypeUnknown;
  const bool found = LookupAccountSidW(nullptr, parsed, name, &name_size, domain, &domain_size, &use) != 0;
  const DWORD error = GetLastError();
  LocalFree(parsed);
  if (!found) return Failure(error);
  return {domain[0] == 0 ? FromWide(name) : FromWide(domain) + u'\\' + FromWide(name)};
}

Identity PipeOwnerSid(HANDLE pipe) {
  PSID owner = nullptr;
  PSECURITY_DESCRIPTOR descriptor = nullptr;
  const DWORD error = GetSecurityInfo(pipe, SE_KERNEL_OBJECT, OWNER_SECURITY_INFORMATION, &owner, nullptr, nullptr,
                                      nullptr, &descriptor);
  if (error != ERROR_SUCCESS) return Failure(error);
  Identity identity = Failure(ERROR_ACCESS_DENIED);
  if (owner != nullptr) {
    identity = TextOf(owner);
  } else if (IsWine()) {
    // Wine gives a pipe no default descriptor, and runs all its programs as one user.
    identity = OwnSid(kTokenOwner);
  }
  LocalFree(descriptor);
  return identity;
}

Identity PipeClientSid(HANDLE pipe) {
  HANDLE token = nullptr;
  const DWORD error = OpenTokenOfClient(pipe, &token);
  if (error == ERROR_CANNOT_IMPERSONATE) return {{}, kNothingRead};
  if (error == ERROR_CANT_OPEN_ANONYMOUS || error == ERROR_BAD_IMPERSONATION_LEVEL) return {{}, kAnonymous};
  return error == ERROR_SUCCESS ? TakeSid(token, TokenUser) : Failure(error);
}

}  // namespace sockpeek
