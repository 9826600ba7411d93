#include "error.h"

#include "host.h"

namespace sockpeek {

int TranslateError(DWORD error) {
  constexpr int kUvUnknown = -4094;
  if (error == ERROR_SUCCESS) return 0;
  const Libuv* uv = HostLibuv();
  // libuv would give an HRESULT back untranslated, because it is negative.
  if (uv == nullptr || static_cast<int>(error) < 0) return kUvUnknown;
  // Some versions of libuv have EPIPE for ERROR_NO_DATA and others EAGAIN.
  return uv->translate_sys_error(static_cast<int>(error == ERROR_NO_DATA ? WSAESHUTDOWN : error));
}

}  // namespace sockpeek
