target_sources(sockpeek PRIVATE
  native/no_handles.cc
  native/not_linux.cc
  native/pipe_glue.cc
  native/win/completion_port.cc
  native/win/error.cc
  native/win/flusher.cc
  native/win/host.cc
  native/win/identity.cc
  native/win/locate.cc
  native/win/pipe_handle.cc
  native/win/pipe_state.cc
  native/win/pipes.cc
  native/win/read_waiter.cc
  native/win/socket.cc)
# Windows 10 is the oldest that Node 20 runs on. The headers are asked for version 1703, which added SIO_TCP_INFO.
target_compile_definitions(sockpeek PRIVATE
  WIN32_LEAN_AND_MEAN NOMINMAX UNICODE _WIN32_WINNT=0x0A00 NTDDI_VERSION=0x0A000003)
target_link_libraries(sockpeek PRIVATE advapi32 ws2_32)

# Node-API is imported from "node.exe" with delay loading, and a hook answers that name with the running program,
# whatever it is called.
if(MSVC)
  # cmake-js supplies the hook and the /DELAYLOAD flag, and names the import library but leaves making it to us.
  target_sources(sockpeek PRIVATE ${CMAKE_JS_SRC})
  target_link_libraries(sockpeek PRIVATE ${CMAKE_JS_LIB} delayimp)
  if(CMAKE_JS_NODELIB_DEF AND CMAKE_JS_NODELIB_TARGET)
    execute_process(COMMAND
      ${CMAKE_AR} /def:${CMAKE_JS_NODELIB_DEF} /out:${CMAKE_JS_NODELIB_TARGET} ${CMAKE_STATIC_LINKER_FLAGS})
  endif()
else()
  find_file(NODE_API_DEF node_api.def PATHS ${CMAKE_JS_INC} PATH_SUFFIXES ../def NO_DEFAULT_PATH REQUIRED)
  set(node_library ${CMAKE_CURRENT_BINARY_DIR}/libnode_delayed.a)
  add_custom_command(OUTPUT ${node_library}
    COMMAND ${CMAKE_DLLTOOL} --input-def ${NODE_API_DEF} --dllname node.exe --output-delaylib ${node_library}
    DEPENDS ${NODE_API_DEF}
    VERBATIM)
  target_sources(sockpeek PRIVATE native/win/delay_load_hook.cc ${node_library})
  target_link_libraries(sockpeek PRIVATE ${node_library} delayimp)
  # Static, so that the addon needs none of MinGW's DLLs.
  target_link_options(sockpeek PRIVATE -static -Wl,--no-insert-timestamp $<$<CONFIG:Release>:-s>)
endif()
