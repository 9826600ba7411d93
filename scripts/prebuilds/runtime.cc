// The few functions of the C++ runtime that an addon built by zig.js calls. With them inside it, the addon needs only
// the C library, whatever C++ library its Node was linked with. Without exceptions, every failure is an abort.
#include <cstdlib>
#include <exception>
#include <new>

void* operator new(size_t size) {
  void* memory = std::malloc(size > 0 ? size : 1);
  if (memory == nullptr) std::abort();
  return memory;
}

void* operator new[](size_t size) { return operator new(size); }
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete[](void* memory) noexcept { std::free(memory); }

extern "C" void __cxa_pure_virtual() { std::abort(); }

// The base of std::bad_weak_ptr, which comes with shared pointers.
std::exception::~exception() noexcept = default;
const char* std::exception::what() const noexcept { return "std::exception"; }
