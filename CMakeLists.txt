cmake_minimum_required(VERSION 3.15...3.31)
# The oldest macOS that Node 20 runs on. It counts only before project().
set(CMAKE_OSX_DEPLOYMENT_TARGET 10.15 CACHE STRING "The oldest macOS that the addon loads on")
project(sockpeek LANGUAGES CXX)

option(SOCKPEEK_WERROR "Treat compiler warnings as errors" OFF)

add_library(sockpeek MODULE native/addon.cc native/socket_glue.cc native/waiter_glue.cc)
set_target_properties(sockpeek PROPERTIES
  PREFIX ""
  SUFFIX ".node"
  CXX_STANDARD 17
  CXX_STANDARD_REQUIRED ON
  CXX_EXTENSIONS OFF
  CXX_VISIBILITY_PRESET hidden)
target_include_directories(sockpeek PRIVATE native)
# cmake-js lists the folders of node-api-headers and node-addon-api here.
target_include_directories(sockpeek SYSTEM PRIVATE ${CMAKE_JS_INC})
target_compile_definitions(sockpeek PRIVATE
  NAPI_VERSION=8
  NAPI_DISABLE_CPP_EXCEPTIONS
  NODE_ADDON_API_DISABLE_DEPRECATED
  # A Worker that is being terminated cannot throw; without this node-addon-api would abort the process.
  NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)

if(MSVC)
  target_compile_options(sockpeek PRIVATE /W4 /permissive- $<$<BOOL:${SOCKPEEK_WERROR}>:/WX>)
else()
  target_compile_options(sockpeek PRIVATE
    -Wall -Wextra -Wshadow -Wconversion -fno-exceptions -fno-rtti $<$<BOOL:${SOCKPEEK_WERROR}>:-Werror>)
endif()

if(MINGW)
  # libstdc++ is linked statically there, and would double the addon's size. Its terminate handler, which only running
  # out of memory can reach, brings a demangler and printf with it.
  target_compile_options(sockpeek PRIVATE $<$<CONFIG:Release>:-O2>)
  target_link_options(sockpeek PRIVATE
    LINKER:--gc-sections,--undefined=abort,--defsym=_ZN9__gnu_cxx27__verbose_terminate_handlerEv=abort)
endif()

# cmake-js gives its linker flags (dynamic lookup on macOS, delay loading with MSVC) to shared libraries only.
string(APPEND CMAKE_MODULE_LINKER_FLAGS " ${CMAKE_SHARED_LINKER_FLAGS}")

# The platform seam: each header in native/ declares a capability, and these files pick the sources that provide it.
if(WIN32)
  include(native/win/sources.cmake)
else()
  include(native/posix/sources.cmake)
endif()
