// Locate() on Windows, where Node does not tell JavaScript a socket's handle.
//
// Node keeps a stream's libuv handle inside the C++ object behind the JavaScript one. The handle's `data` points to the
// start of that object, and the JavaScript property `_externalStream` points into it:
//
//     data ........ _externalStream ........ uv_tcp_t or uv_pipe_t
//
// The distances are private to Node. The first lookup finds them by walking the loop's handles, and proves the result.
// Later lookups apply them, and check that they arrive at a handle whose `data` leads back.
#include <atomic>
#include <cstdlib>
#include <cstring>

#include "error.h"
#include "host.h"
#include "stream.h"

namespace sockpeek {
namespace {

// Node's object is a few hundred bytes long.
constexpr uintptr_t kFarthest = 4096;

// Distances from `_externalStream`.
struct Layout {
  uint16_t back_to_data;
  uint16_t on_to_handle;
};

// A fact about the executable, so it is the same for every environment. All zero until it is known.
std::atomic<Layout> learned{Layout{0, 0}};

// These give null after any failure, and accept null.
napi_value Get(napi_env env, napi_value object, const char* name) {
  napi_value result = nullptr;
  return napi_get_named_property(env, object, name, &result) == napi_ok ? result : nullptr;
}

napi_value Call(napi_env env, napi_value object, const char* name, napi_value argument = nullptr) {
  napi_value result = nullptr;
  const size_t count = argument == nullptr ? 0 : 1;
  return napi_call_function(env, object, Get(env, object, name), count, &argument, &result) == napi_ok ? result
                                                                                                       : nullptr;
}

// Where `_externalStream` points, or 0. napi_get_value_external() cannot say: it takes every external for one that
// Node-API made, and reads a field of what it points to. util.inspect() prints the address itself.
uintptr_t StreamAddress(napi_env env, napi_value handle) {
  constexpr char kLabel[] = "[External: ";
  const napi_value external = Get(env, handle, "_externalStream");
  napi_valuetype type = napi_undefined;
  napi_value global = nullptr;
  napi_value name = nullptr;
  if (napi_typeof(env, external, &type) != napi_ok || type != napi_external ||
      napi_get_global(env, &global) != napi_ok ||
      napi_create_string_utf8(env, "node:util", NAPI_AUTO_LENGTH, &name) != napi_ok) {
    return 0;
  }
  const napi_value util = Call(env, Get(env, global, "process"), "getBuiltinModule", name);
  char text[64] = "";
  napi_get_value_string_latin1(env, Call(env, util, "inspect", external), text, sizeof text, nullptr);
  const char* label = std::strstr(text, kLabel);
  return label == nullptr ? 0 : static_cast<uintptr_t>(std::strtoull(label + std::strlen(kLabel), nullptr, 16));
}

// Whether `candidate` follows the JavaScript object's ref() and unref(). Unlike a comparison of addresses, this also
// works for a pipe and for a socket that has been reset.
bool AnswersTo(napi_env env, napi_value handle, const Libuv& uv, const uv_handle_s* candidate) {
  bool had_ref = false;
  if (napi_get_value_bool(env, Call(env, handle, "hasRef"), &had_ref) != napi_ok) return false;
  const auto follows = [&](bool ref) {
    return Call(env, handle, ref ? "ref" : "unref") != nullptr && (uv.has_ref(candidate) != 0) == ref;
  };
  const bool changed = follows(!had_ref);
  return follows(had_ref) && changed;
}

Layout Learn(napi_env env, napi_value handle, const Libuv& uv, uintptr_t stream) {
  struct Search {
    uintptr_t stream;
    uintptr_t nearest;
  } search{stream, stream + kFarthest};
  const auto visit = [](uv_handle_s* each, void* data) {
    auto* state = static_cast<Search*>(data);
    const auto address = reinterpret_cast<uintptr_t>(each);
    if (address > state->stream && address < state->nearest) state->nearest = address;
  };
  uv_loop_s* loop = nullptr;
  if (napi_get_uv_event_loop(env, &loop) != napi_ok) return {};
  uv.walk(loop, visit, &search);
  if (search.nearest == stream + kFarthest) return {};

  const auto* found = reinterpret_cast<const uv_handle_s*>(search.nearest);
  const uintptr_t back = stream - reinterpret_cast<uintptr_t>(uv.handle_get_data(found));
  if (back >= kFarthest || !AnswersTo(env, handle, uv, found)) return {};
  return {static_cast<uint16_t>(back), static_cast<uint16_t>(search.nearest - stream)};
}

// The address came through JavaScript, so it may be anything.
bool IsReadable(uintptr_t address, size_t size) {
  MEMORY_BASIC_INFORMATION region;
  return VirtualQuery(reinterpret_cast<const void*>(address), &region, sizeof region) != 0 &&
         region.State == MEM_COMMIT && region.Protect == PAGE_READWRITE &&
         address + size <= reinterpret_cast<uintptr_t>(region.BaseAddress) + region.RegionSize;
}

const uv_handle_s* FindHandle(napi_env env, napi_value handle, const Libuv& uv, int type) {
  const uintptr_t stream = StreamAddress(env, handle);
  if (stream == 0) return nullptr;
  Layout layout = learned.load();
  if (layout.on_to_handle == 0) {
    layout = Learn(env, handle, uv, stream);
    if (layout.on_to_handle == 0) return nullptr;
    learned.store(layout);
  }
  const uintptr_t address = stream + layout.on_to_handle;
  const auto* found = reinterpret_cast<const uv_handle_s*>(address);
  const bool fits = IsReadable(address, uv.handle_size(type)) && uv.handle_get_type(found) == type &&
                    reinterpret_cast<uintptr_t>(uv.handle_get_data(found)) == stream - layout.back_to_data;
  return fits ? found : nullptr;
}

}  // namespace

Socket Locate(napi_env env, napi_value handle, int fd, bool is_tcp) {
  const Libuv* uv = HostLibuv();
  // A pipe with a descriptor, such as stdin, was not opened by libuv and may be synchronous. PeekNamedPipe() would then
  // block for as long as anyone, in any process, waits in a read.
  if (uv == nullptr || (!is_tcp && fd >= 0)) return TranslateError(WSAENOTSOCK);

  const uv_handle_s* found = FindHandle(env, handle, *uv, is_tcp ? kUvTcp : kUvNamedPipe);
  if (found == nullptr) {
    napi_value ignored = nullptr;
    napi_get_and_clear_last_exception(env, &ignored);
    return TranslateError(WSAENOTSOCK);
  }
  HANDLE os_handle = nullptr;
  if (const int error = uv->fileno(found, &os_handle); error < 0) return error;
  const Socket socket = ToSocket(os_handle, !is_tcp);
  if (is_tcp) return socket;
  // This fails for a pipe that is only open for writing.
  if (const Count queued = Queued(socket); queued < 0) return queued;
  DWORD type = 0;
  const bool has_messages = GetNamedPipeInfo(os_handle, &type, nullptr, nullptr, nullptr) && (type & PIPE_TYPE_MESSAGE);
  return has_messages ? socket | kMessagesTag : socket;
}

}  // namespace sockpeek
