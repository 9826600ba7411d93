# The capabilities that only Linux has. native/not_linux.cc stands in for them elsewhere.
include(native/posix/splice.cmake)
include(native/posix/channel.cmake)
target_sources(sockpeek PRIVATE
  native/acceptor_glue.cc
  native/descriptors_glue.cc
  native/posix/acceptor.cc
  native/posix/descriptors.cc)
