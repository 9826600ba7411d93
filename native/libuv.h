// The few libuv functions that the addon calls. node-api-headers has no uv.h and a Windows install of Node has no
// headers at all, so they are declared here. Handles stay opaque, and libuv 1.x keeps these signatures and numbers.
#pragma once

#include <cstddef>

extern "C" {

struct uv_loop_s;
struct uv_handle_s;

size_t uv_handle_size(int type);
void* uv_handle_get_data(const uv_handle_s* handle);
void uv_handle_set_data(uv_handle_s* handle, void* data);
void uv_ref(uv_handle_s* handle);
void uv_unref(uv_handle_s* handle);
void uv_close(uv_handle_s* handle, void (*on_closed)(uv_handle_s*));

int uv_poll_init(uv_loop_s* loop, uv_handle_s* handle, int fd);
int uv_poll_start(uv_handle_s* handle, int events, void (*on_ready)(uv_handle_s*, int status, int events));
int uv_poll_stop(uv_handle_s* handle);
}

namespace sockpeek {

constexpr int kUvPollHandle = 8;  // UV_POLL
constexpr int kUvReadable = 1;    // UV_READABLE

}  // namespace sockpeek
