// Shared by the N-API glue. Each argument reader throws a TypeError and gives false for a wrong type.
//
// The readers and Callback use the C API: node-addon-api's wrappers treat a failed call as fatal, and calls do fail
// while a Worker is being terminated.
#pragma once

#include <napi.h>

#include <cstddef>
#include <cstdint>

namespace sockpeek {

inline bool Expect(napi_env env, bool condition, const char* message) {
  if (!condition) napi_throw_type_error(env, "ERR_INVALID_ARG_TYPE", message);
  return condition;
}

inline bool Read(napi_env env, napi_value value, int64_t* out) {
  return Expect(env, napi_get_value_int64(env, value, out) == napi_ok, "Expected a number");
}

inline bool Read(napi_env env, napi_value value, int32_t* out) {
  return Expect(env, napi_get_value_int32(env, value, out) == napi_ok, "Expected a number");
}

inline bool Read(napi_env env, napi_value value, uint32_t* out) {
  return Expect(env, napi_get_value_uint32(env, value, out) == napi_ok, "Expected a number");
}

inline bool Read(napi_env env, napi_value value, bool* out) {
  return Expect(env, napi_get_value_bool(env, value, out) == napi_ok, "Expected a boolean");
}

// The memory of a view as the engine knows it, whatever its `length` property claims. It is valid only until JavaScript
// next runs. A view that was detached or shrunk has length 0.
struct Bytes {
  uint8_t* data = nullptr;
  size_t length = 0;
};

inline bool Read(napi_env env, napi_value value, Bytes* out) {
  void* data = nullptr;
  const napi_status status = napi_get_buffer_info(env, value, &data, &out->length);
  out->data = static_cast<uint8_t*>(data);
  return Expect(env, status == napi_ok, "Expected a Uint8Array");
}

// Reads a call's first arguments, in order.
template <typename... Out>
bool ReadArguments(const Napi::CallbackInfo& info, Out*... out) {
  size_t index = 0;
  return (Read(info.Env(), info[index++], out) && ...);
}

// A JavaScript number, or nothing if the environment is ending.
inline Napi::Value Number(napi_env env, int64_t value) {
  napi_value result = nullptr;
  if (value >= INT32_MIN && value <= INT32_MAX) {
    napi_create_int32(env, static_cast<int32_t>(value), &result);
  } else {
    napi_create_int64(env, value, &result);
  }
  return {env, result};
}

// A JavaScript function that is called from the event loop, with numbers. Destroy it before its environment is gone.
class Callback {
 public:
  Callback(napi_env env, napi_value function, const char* async_name) : env_(env) {
    napi_value name = nullptr;
    napi_create_reference(env, function, 1, &function_);
    napi_create_string_utf8(env, async_name, NAPI_AUTO_LENGTH, &name);
    // The function doubles as the async resource, since the reference keeps it alive.
    napi_async_init(env, function, name, &context_);
  }

  ~Callback() {
    if (context_ != nullptr) napi_async_destroy(env_, context_);
    if (function_ != nullptr) napi_delete_reference(env_, function_);
  }

  Callback(const Callback&) = delete;
  Callback& operator=(const Callback&) = delete;

  // Runs the function, then pending ticks and microtasks. What it throws becomes an uncaught exception.
  template <typename... Numbers>
  void operator()(Numbers... numbers) const {
    napi_handle_scope scope = nullptr;
    if (napi_open_handle_scope(env_, &scope) != napi_ok) return;
    const napi_value arguments[] = {Number(env_, static_cast<int64_t>(numbers))...};
    napi_value function = nullptr;
    napi_value error = nullptr;
    if (napi_get_reference_value(env_, function_, &function) == napi_ok &&
        napi_make_callback(env_, context_, function, function, sizeof...(numbers), arguments, nullptr) ==
            napi_pending_exception &&
        napi_get_and_clear_last_exception(env_, &error) == napi_ok) {
      napi_fatal_exception(env_, error);
    }
    napi_close_handle_scope(env_, scope);
  }

 private:
  napi_env env_;
  napi_ref function_ = nullptr;
  napi_async_context context_ = nullptr;
};

// Adds a function to the exports. It does nothing if the environment is ending.
template <Napi::Value (*Function)(const Napi::CallbackInfo&)>
void Export(napi_env env, napi_value exports, const char* name, void* data = nullptr) {
  const napi_callback call = [](napi_env call_env, napi_callback_info info) -> napi_value {
    return Function(Napi::CallbackInfo(call_env, info));
  };
  napi_value function = nullptr;
  if (napi_create_function(env, name, NAPI_AUTO_LENGTH, call, data, &function) == napi_ok) {
    napi_set_named_property(env, exports, name, function);
  }
}

}  // namespace sockpeek
