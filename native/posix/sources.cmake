target_sources(sockpeek PRIVATE
  native/no_pipes.cc
  native/posix/loop_poll.cc
  native/posix/socket.cc)

if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_sources(sockpeek PRIVATE native/posix/epoll_waiter.cc native/posix/linux_socket.cc)
  include(native/posix/splice.cmake)
endif()
