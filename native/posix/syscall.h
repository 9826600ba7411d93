#pragma once

#include <sys/socket.h>

#include <cerrno>

#include "../socket.h"

namespace sockpeek {

// Makes a system call, again if a signal interrupts it. Gives its result, kNothingYet, or libuv's code for its error,
// which on POSIX is -errno.
template <typename Call>
Count Syscall(Call call) {
  for (;;) {
    const Count result = call();
    if (result >= 0) return result;
    if (errno != EINTR) return errno == EAGAIN ? kNothingYet : -errno;
  }
}

inline int Descriptor(Socket socket) { return static_cast<int>(socket); }

// MSG_DONTWAIT, because a descriptor that is shared with another process can have been made blocking there.
inline Count Recv(Socket socket, uint8_t* target, size_t length, int flags) {
  return Syscall([&] { return recv(Descriptor(socket), target, length, flags | MSG_DONTWAIT); });
}

// The value of a socket-level option that is never negative, or an error.
inline int GetOption(Socket socket, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  return getsockopt(Descriptor(socket), SOL_SOCKET, name, &value, &size) == 0 ? value : -errno;
}

inline bool SetOption(Socket socket, int name, int value) {
  return setsockopt(Descriptor(socket), SOL_SOCKET, name, &value, sizeof value) == 0;
}

}  // namespace sockpeek
