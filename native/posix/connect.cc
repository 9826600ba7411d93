#include "../connect.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstddef>
#include <cstring>

#include "syscall.h"

namespace sockpeek {
namespace {

void SetTcpOption(int descriptor, int name, int value) {
  setsockopt(descriptor, IPPROTO_TCP, name, &value, sizeof value);
}

template <typename Address>
int Connect(int family, const Address& address, size_t size = sizeof(Address)) {
  const int descriptor = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor < 0) return -errno;
  if (family != AF_UNIX) {
    SetTcpOption(descriptor, TCP_NODELAY, 1);
    // This lasts only for the handshake: the kernel goes back to quick acknowledgements as it connects.
    SetTcpOption(descriptor, TCP_QUICKACK, 0);
  }
  const int result = connect(descriptor, reinterpret_cast<const sockaddr*>(&address), static_cast<socklen_t>(size));
  if (result == 0 || errno == EINPROGRESS) return descriptor;
  const int error = -errno;
  close(descriptor);
  return error;
}

}  // namespace

int ConnectTcp(const char* address, int port) {
  sockaddr_in v4{};
  v4.sin_family = AF_INET;
  v4.sin_port = htons(static_cast<uint16_t>(port));
  if (inet_pton(AF_INET, address, &v4.sin_addr) == 1) return Connect(AF_INET, v4);

  sockaddr_in6 v6{};
  v6.sin6_family = AF_INET6;
  v6.sin6_port = v4.sin_port;
  char without_zone[INET6_ADDRSTRLEN] = {};
  const size_t length = std::strcspn(address, "%");
  if (length >= sizeof without_zone) return -EINVAL;
  std::memcpy(without_zone, address, length);
  if (inet_pton(AF_INET6, without_zone, &v6.sin6_addr) != 1) return -EINVAL;
  // As in libuv, a zone that names no interface is ignored.
  if (address[length] == '%') v6.sin6_scope_id = if_nametoindex(address + length + 1);
  return Connect(AF_INET6, v6);
}

int ConnectUnix(std::string_view path) {
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  if (path.empty() || path.size() > sizeof address.sun_path) return -EINVAL;
  std::memcpy(address.sun_path, path.data(), path.size());
  return Connect(AF_UNIX, address, offsetof(sockaddr_un, sun_path) + path.size());
}

int ConnectResult(int descriptor) {
  pollfd request{descriptor, POLLOUT, 0};
  const Count result = Syscall([&] { return poll(&request, 1, 0); });
  if (result <= 0) return result == 0 ? kNothingYet : static_cast<int>(result);
  if (request.revents == POLLOUT) return 0;
  const int error = GetOption(descriptor, SO_ERROR);
  return error < 0 ? error : -error;
}

void FinishHandshake(int descriptor) { SetTcpOption(descriptor, TCP_QUICKACK, 1); }

}  // namespace sockpeek
