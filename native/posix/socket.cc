// The part of socket.h that all POSIX systems share.
#include <sys/ioctl.h>

#include "syscall.h"

namespace sockpeek {

Socket Locate(napi_env, napi_value, int fd, bool is_tcp) {
  if (fd < 0) return -EBADF;
  // Node's pipe handles also wrap FIFOs and sockets of other types.
  return is_tcp || GetOption(fd, SO_TYPE) == SOCK_STREAM ? fd : -ENOTSOCK;
}

Count Receive(Socket socket, uint8_t* target, size_t length) { return Recv(socket, target, length, 0); }

Count Queued(Socket socket) {
  int count = 0;
  const Count result = Syscall([&] { return ioctl(Descriptor(socket), FIONREAD, &count); });
  return result < 0 ? result : count;
}

int TakeError(Socket socket) {
  const int error = GetOption(socket, SO_ERROR);
  if (error < 0) return error;
  // EPIPE is a reset that came after the FIN. The stream had already ended, and recv() says so too.
  return error == EPIPE ? 0 : -error;
}

}  // namespace sockpeek
