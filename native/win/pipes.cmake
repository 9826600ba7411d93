target_sources(sockpeek PRIVATE
  native/pipe_glue.cc
  native/win/completion_port.cc
  native/win/flusher.cc
  native/win/identity.cc
  native/win/pipe_handle.cc
  native/win/pipes.cc)
target_link_libraries(sockpeek PRIVATE advapi32)
