#include "host.h"

namespace sockpeek {
namespace {

template <typename Function>
bool Find(const char* name, Function* function) {
  // Through void (*)(), the one function type that compilers let any other be cast to and from.
  *function = reinterpret_cast<Function>(reinterpret_cast<void (*)()>(GetProcAddress(GetModuleHandleW(nullptr), name)));
  return *function != nullptr;
}

}  // namespace

const Libuv* HostLibuv() {
  // Written once and the same for every environment.
  static Libuv uv;
  static const bool found = Find("uv_translate_sys_error", &uv.translate_sys_error) && Find("uv_walk", &uv.walk) &&
                            Find("uv_handle_get_type", &uv.handle_get_type) &&
                            Find("uv_handle_get_data", &uv.handle_get_data) && Find("uv_fileno", &uv.fileno);
  return found ? &uv : nullptr;
}

}  // namespace sockpeek
