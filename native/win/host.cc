#include "host.h"

namespace sockpeek {
namespace {

template <typename Function>
bool Find(const char* name, Function* function) {
  *function = FindExport<Function>(nullptr, name);
  return *function != nullptr;
}

}  // namespace

const Libuv* HostLibuv() {
  // Written once and the same for every environment.
  static Libuv uv;
  static const bool found =
      Find("uv_translate_sys_error", &uv.translate_sys_error) && Find("uv_walk", &uv.walk) &&
      Find("uv_handle_get_type", &uv.handle_get_type) && Find("uv_handle_get_data", &uv.handle_get_data) &&
      Find("uv_handle_set_data", &uv.handle_set_data) && Find("uv_handle_size", &uv.handle_size) &&
      Find("uv_fileno", &uv.fileno) && Find("uv_has_ref", &uv.has_ref) && Find("uv_ref", &uv.ref) &&
      Find("uv_unref", &uv.unref) && Find("uv_close", &uv.close) && Find("uv_async_init", &uv.async_init) &&
      Find("uv_async_send", &uv.async_send) && Find("uv_open_osfhandle", &uv.open_osfhandle);
  return found ? &uv : nullptr;
}

}  // namespace sockpeek
