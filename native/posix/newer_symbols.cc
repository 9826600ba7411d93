// GCC's std::shared_ptr refers to two symbols that the libraries of Node's oldest systems lack. The addon has its own.
#pragma GCC visibility push(hidden)

// From glibc 2.32. Zero means that there may be other threads, as there always are in Node.
char single_threaded asm("__libc_single_threaded") = 0;

// From libstdc++ 9: std::_Sp_make_shared_tag::_S_eq(), which recognises a tag from code that an older GCC compiled.
bool IsOlderTag(const void* type) asm("_ZNSt19_Sp_make_shared_tag5_S_eqERKSt9type_info");
bool IsOlderTag(const void*) { return false; }

#pragma GCC visibility pop
