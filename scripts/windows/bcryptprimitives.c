// Wine 8 lacks bcryptprimitives.dll, from which Rust programs, vitest's bundler among them, import this one function.
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE* data, SIZE_T size) { return RtlGenRandom(data, (ULONG)size); }
