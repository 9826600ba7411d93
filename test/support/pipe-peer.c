// The other end of a named pipe, on the plain blocking Win32 API.
//
//   pipe-peer <role> <name> <step>...
//
// Roles: client; byte-client, which stays in byte mode as go-winio does; call (CallNamedPipe with a request of <step>
// bytes); stdin, whose pipe is its standard input; and the one-instance servers message, byte, outbound and inbound,
// which print "listening".
//
// Steps: wN writes N bytes; rN reads one message N bytes at a time and prints its length and count of pieces; flush;
// disconnect; again waits for the next client; new closes the instance, makes another and waits for its client;
// security prints the owner and the DACL; granted prints the handle's rights; user prints the SID of its own user.
//
// Byte i of an N-byte message is (N + i) % 251, and every message read is checked for that.
#include <stdio.h>
#include <stdlib.h>
#include <wchar.h>
#include <windows.h>

#include <sddl.h>
#include <winternl.h>

#define MAX_MESSAGE (4 << 20)

static unsigned char buffer[2 * MAX_MESSAGE];

static void Check(BOOL ok, const char* what) {
  if (ok) return;
  printf("%s failed: %lu\n", what, GetLastError());
  exit(1);
}

static DWORD Fill(const wchar_t* digits) {
  const DWORD length = wcstoul(digits, NULL, 10);
  Check(length <= MAX_MESSAGE, "length");
  for (DWORD i = 0; i < length; i++) buffer[i] = (unsigned char)((length + i) % 251);
  return length;
}

static void Report(const unsigned char* bytes, DWORD length, int pieces) {
  for (DWORD i = 0; i < length; i++) Check(bytes[i] == (length + i) % 251, "content");
  printf("%lu in %d\n", length, pieces);
}

static void ReadMessage(HANDLE pipe, DWORD size) {
  DWORD length = 0;
  for (int pieces = 1;; pieces++) {
    DWORD count = 0;
    Check(length + size <= sizeof buffer, "length");
    const DWORD error = ReadFile(pipe, buffer + length, size, &count, NULL) ? ERROR_SUCCESS : GetLastError();
    length += count;
    if (error == ERROR_MORE_DATA) continue;
    Check(error == ERROR_SUCCESS || error == ERROR_BROKEN_PIPE, "ReadFile");
    if (error == ERROR_SUCCESS) Report(buffer, length, pieces);
    if (error == ERROR_BROKEN_PIPE) puts("end");
    return;
  }
}

static void PrintAcl(HANDLE pipe) {
  DWORD size = 0;
  char* text = NULL;
  const SECURITY_INFORMATION parts = OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION;
  Check(GetKernelObjectSecurity(pipe, parts, buffer, MAX_MESSAGE, &size) &&
            ConvertSecurityDescriptorToStringSecurityDescriptorA(buffer, SDDL_REVISION_1, parts, &text, NULL),
        "security");
  puts(text);
  LocalFree(text);
}

static void PrintRights(HANDLE pipe) {
  PUBLIC_OBJECT_BASIC_INFORMATION information;
  Check(NtQueryObject(pipe, ObjectBasicInformation, &information, sizeof information, NULL) == 0, "NtQueryObject");
  printf("%#lx\n", information.GrantedAccess);
}

static void PrintUser(void) {
  HANDLE token = NULL;
  TOKEN_USER user[8];
  DWORD size = 0;
  char* text = NULL;
  Check(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &token) &&
            GetTokenInformation(token, TokenUser, user, sizeof user, &size) &&
            ConvertSidToStringSidA(user->User.Sid, &text),
        "user");
  puts(text);
  LocalFree(text);
  CloseHandle(token);
}

static void Accept(HANDLE pipe) {
  Check(ConnectNamedPipe(pipe, NULL) || GetLastError() == ERROR_PIPE_CONNECTED || GetLastError() == ERROR_NO_DATA,
        "ConnectNamedPipe");
}

static HANDLE Open(const wchar_t* role, const wchar_t* name) {
  if (wcscmp(role, L"stdin") == 0) return GetStdHandle(STD_INPUT_HANDLE);
  if (wcsstr(role, L"client") != NULL) {
    DWORD mode = wcscmp(role, L"client") == 0 ? PIPE_READMODE_MESSAGE : PIPE_READMODE_BYTE;
    const HANDLE pipe = CreateFileW(name, GENERIC_READ | GENERIC_WRITE, 0, NULL, OPEN_EXISTING, 0, NULL);
    Check(pipe != INVALID_HANDLE_VALUE && SetNamedPipeHandleState(pipe, &mode, NULL, NULL), "CreateFile");
    return pipe;
  }
  DWORD access = PIPE_ACCESS_DUPLEX;
  if (wcscmp(role, L"outbound") == 0) access = PIPE_ACCESS_OUTBOUND;
  if (wcscmp(role, L"inbound") == 0) access = PIPE_ACCESS_INBOUND;
  const DWORD type = wcscmp(role, L"byte") == 0 ? PIPE_TYPE_BYTE : PIPE_TYPE_MESSAGE | PIPE_READMODE_MESSAGE;
  const HANDLE pipe = CreateNamedPipeW(name, access, type, 1, 4096, 4096, 0, NULL);
  Check(pipe != INVALID_HANDLE_VALUE, "CreateNamedPipe");
  puts("listening");
  Accept(pipe);
  return pipe;
}

int wmain(int argc, wchar_t** argv) {
  DWORD count = 0;
  setvbuf(stdout, NULL, _IONBF, 0);
  Check(argc >= 4, "usage");
  if (wcscmp(argv[1], L"call") == 0) {
    unsigned char* reply = buffer + MAX_MESSAGE;
    Check(CallNamedPipeW(argv[2], buffer, Fill(argv[3]), reply, 65536, &count, 30000), "CallNamedPipe");
    Report(reply, count, 1);
    return 0;
  }

  HANDLE pipe = Open(argv[1], argv[2]);
  for (int i = 3; i < argc; i++) {
    const wchar_t* step = argv[i];
    if (step[0] == L'w') Check(WriteFile(pipe, buffer, Fill(step + 1), &count, NULL), "WriteFile");
    if (step[0] == L'r') ReadMessage(pipe, wcstoul(step + 1, NULL, 10));
    if (step[0] == L'f') Check(FlushFileBuffers(pipe), "FlushFileBuffers");
    if (step[0] == L'd') Check(DisconnectNamedPipe(pipe), "DisconnectNamedPipe");
    if (step[0] == L's') PrintAcl(pipe);
    if (step[0] == L'g') PrintRights(pipe);
    if (step[0] == L'u') PrintUser();
    if (step[0] == L'a') Accept(pipe);
    if (step[0] == L'n') {
      CloseHandle(pipe);
      // A server that is between instances for a while, as one that handles a request there is.
      Sleep(10);
      pipe = Open(argv[1], argv[2]);
    }
  }
  CloseHandle(pipe);
  return 0;
}
