# The capabilities that only Linux has. native/not_linux.cc stands in for them elsewhere.
include(native/posix/splice.cmake)
