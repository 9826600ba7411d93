// Lets the addon load in a program that is not called node.exe, such as Electron or a single executable. Only MinGW
// builds use this file; for MSVC, cmake-js adds a hook of its own.
#include <windows.h>

#include <delayimp.h>

namespace {

FARPROC WINAPI AnswerWithHost(unsigned event, DelayLoadInfo* info) {
  if (event != dliNotePreLoadLibrary || lstrcmpiA(info->szDll, "node.exe") != 0) return nullptr;
  return reinterpret_cast<FARPROC>(GetModuleHandleW(nullptr));
}

}  // namespace

PfnDliHook __pfnDliNotifyHook2 = AnswerWithHost;
