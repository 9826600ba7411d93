target_sources(sockpeek PRIVATE
  native/no_pipes.cc
  native/posix/handles.cc
  native/posix/loop_poll.cc
  native/posix/self_test.cc
  native/posix/socket.cc)

# scripts/kqueue/ sets this, to run the sources for macOS and the BSDs on Linux over its stand-in for <sys/event.h>.
set(SOCKPEEK_KQUEUE_STAND_IN "" CACHE PATH "A folder that has sys/event.h")
target_include_directories(sockpeek SYSTEM PRIVATE ${SOCKPEEK_KQUEUE_STAND_IN})

if(SOCKPEEK_KQUEUE_STAND_IN OR CMAKE_SYSTEM_NAME MATCHES "^(Darwin|DragonFly|FreeBSD|NetBSD|OpenBSD)$")
  target_sources(sockpeek PRIVATE native/not_linux.cc native/posix/bsd_socket.cc native/posix/kqueue_waiter.cc)
elseif(CMAKE_SYSTEM_NAME MATCHES "^(Linux|Android)$")
  target_sources(sockpeek PRIVATE native/posix/epoll_waiter.cc native/posix/linux_socket.cc)
  include(native/posix/linux.cmake)
else()
  message(FATAL_ERROR "The addon needs epoll or kqueue, which ${CMAKE_SYSTEM_NAME} lacks. sockpeek works without it.")
endif()

set_target_properties(sockpeek PROPERTIES VISIBILITY_INLINES_HIDDEN ON)

if(NOT APPLE)
  target_compile_options(sockpeek PRIVATE -ffunction-sections -fdata-sections -fstack-protector-strong)
  # With `now`, a host that lacks a symbol fails the load, which can be caught, and not a later call, which cannot.
  target_link_options(sockpeek PRIVATE LINKER:--gc-sections,-z,relro,-z,now)
endif()

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # From GCC 11 every container refers to this function, which the libstdc++ of Node's oldest systems lacks.
  target_compile_definitions(sockpeek PRIVATE __throw_bad_array_new_length=__throw_bad_alloc)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_sources(sockpeek PRIVATE native/posix/newer_symbols.cc)
  endif()
endif()
