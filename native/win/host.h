// The libuv functions of the running program. node-api-headers has no import library for them, so they are looked up
// by name. Handles stay opaque, and libuv 1.x keeps these signatures and numbers.
#pragma once

#include <windows.h>

struct uv_loop_s;
struct uv_handle_s;

namespace sockpeek {

constexpr int kUvAsync = 1;      // UV_ASYNC
constexpr int kUvNamedPipe = 7;  // UV_NAMED_PIPE
constexpr int kUvTcp = 12;       // UV_TCP

struct Libuv {
  int (*translate_sys_error)(int error);
  void (*walk)(uv_loop_s* loop, void (*visit)(uv_handle_s* handle, void* data), void* data);
  int (*handle_get_type)(const uv_handle_s* handle);
  void* (*handle_get_data)(const uv_handle_s* handle);
  void (*handle_set_data)(uv_handle_s* handle, void* data);
  size_t (*handle_size)(int type);
  int (*fileno)(const uv_handle_s* handle, HANDLE* result);
  int (*has_ref)(const uv_handle_s* handle);
  void (*ref)(uv_handle_s* handle);
  void (*unref)(uv_handle_s* handle);
  void (*close)(uv_handle_s* handle, void (*on_closed)(uv_handle_s*));
  int (*async_init)(uv_loop_s* loop, uv_handle_s* handle, void (*on_sent)(uv_handle_s*));
  int (*async_send)(uv_handle_s* handle);
  int (*open_osfhandle)(HANDLE handle);
};

// Null in a program that does not export them all.
const Libuv* HostLibuv();

// A function of a module that is loaded, or of the running program if `module` is null. Null if there is none.
template <typename Function>
Function FindExport(const wchar_t* module, const char* name) {
  // Through void (*)(), the one function type that compilers let any other be cast to and from.
  return reinterpret_cast<Function>(reinterpret_cast<void (*)()>(GetProcAddress(GetModuleHandleW(module), name)));
}

inline bool IsWine() { return FindExport<void (*)()>(L"ntdll.dll", "wine_get_version") != nullptr; }

}  // namespace sockpeek
