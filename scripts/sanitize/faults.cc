// An addon with one deliberate fault for each sanitizer, and the call that starts a leak check.
#include <node_api.h>
#include <sanitizer/lsan_interface.h>

#include <climits>
#include <cstdlib>

namespace {

// Volatile, so that the compiler can neither see the faults nor remove them.
char* volatile block = nullptr;
volatile int number = INT_MAX;

void Overrun() {
  block = static_cast<char*>(std::malloc(8));
  block[8] = 1;
}

void Leak() {
  // Several, because a stale copy of one pointer may be left on the stack.
  for (int i = 0; i < 8; i++) block = static_cast<char*>(std::malloc(8));
}

void Overflow() { number = number + 1; }

void CheckLeaks() { __lsan_do_recoverable_leak_check(); }

template <void (*Function)()>
void Export(napi_env env, napi_value exports, const char* name) {
  const napi_callback call = [](napi_env, napi_callback_info) -> napi_value {
    Function();
    return nullptr;
  };
  napi_value function = nullptr;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, call, nullptr, &function);
  napi_set_named_property(env, exports, name, function);
}

}  // namespace

NAPI_MODULE_INIT() {
  Export<Overrun>(env, exports, "overrun");
  Export<Leak>(env, exports, "leak");
  Export<Overflow>(env, exports, "overflow");
  Export<CheckLeaks>(env, exports, "checkLeaks");
  return exports;
}
