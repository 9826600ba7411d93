// The libuv functions of the running program. node-api-headers has no import library for them, so they are looked up
// by name. Handles stay opaque, and libuv 1.x keeps these signatures and numbers.
#pragma once

#include <windows.h>

struct uv_loop_s;
struct uv_handle_s;

namespace sockpeek {

constexpr int kUvNamedPipe = 7;  // UV_NAMED_PIPE
constexpr int kUvTcp = 12;       // UV_TCP

struct Libuv {
  int (*translate_sys_error)(int error);
  void (*walk)(uv_loop_s* loop, void (*visit)(uv_handle_s* handle, void* data), void* data);
  int (*handle_get_type)(const uv_handle_s* handle);
  void* (*handle_get_data)(const uv_handle_s* handle);
  int (*fileno)(const uv_handle_s* handle, HANDLE* result);
};

// Null in a program that does not export them all.
const Libuv* HostLibuv();

}  // namespace sockpeek
