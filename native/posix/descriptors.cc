#include "../descriptors.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include <cstring>

#include "syscall.h"

namespace sockpeek {
namespace {

void SetTcpOption(int descriptor, int name, int value) {
  setsockopt(descriptor, IPPROTO_TCP, name, &value, sizeof value);
}

}  // namespace

std::shared_ptr<OwnedDescriptors> OwnedDescriptors::Of(napi_env env) {
  using Shared = std::shared_ptr<OwnedDescriptors>;
  void* data = nullptr;
  napi_get_instance_data(env, &data);
  if (data != nullptr) return *static_cast<Shared*>(data);
  auto owned = std::make_shared<OwnedDescriptors>();
  auto* kept = new Shared(owned);
  const napi_finalize forget = [](napi_env, void* shared, void*) { delete static_cast<Shared*>(shared); };
  if (napi_set_instance_data(env, kept, forget, nullptr) != napi_ok) delete kept;
  return owned;
}

OwnedDescriptors::~OwnedDescriptors() {
  for (size_t descriptor = 0; descriptor < owned_.size(); descriptor++) Close(static_cast<int>(descriptor), false);
}

void OwnedDescriptors::Add(int descriptor) {
  const auto index = static_cast<size_t>(descriptor);
  if (index >= owned_.size()) owned_.resize(2 * index + 64);
  owned_[index] = true;
}

bool OwnedDescriptors::Remove(int descriptor) {
  const auto index = static_cast<size_t>(descriptor);
  if (index >= owned_.size() || !owned_[index]) return false;
  owned_[index] = false;
  return true;
}

void OwnedDescriptors::Close(int descriptor, bool reset) {
  if (!Remove(descriptor)) return;
  const linger at_once{1, 0};
  if (reset) setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  close(descriptor);
}

void Disconnect(int descriptor, bool reset) {
  // Connecting a TCP socket to no address resets it.
  sockaddr none{};
  none.sa_family = AF_UNSPEC;
  if (!reset || connect(descriptor, &none, sizeof none) != 0) shutdown(descriptor, SHUT_RDWR);
}

int Address(int descriptor, bool of_peer, char* text, size_t size, int* port) {
  union {
    sockaddr any;
    sockaddr_in v4;
    sockaddr_in6 v6;
  } address{};
  socklen_t length = sizeof address;
  if ((of_peer ? getpeername : getsockname)(descriptor, &address.any, &length) != 0) return -errno;
  const bool is_v4 = address.any.sa_family == AF_INET;
  const void* bytes = is_v4 ? static_cast<void*>(&address.v4.sin_addr) : &address.v6.sin6_addr;
  if (inet_ntop(address.any.sa_family, bytes, text, static_cast<socklen_t>(size)) == nullptr) return -errno;
  *port = ntohs(is_v4 ? address.v4.sin_port : address.v6.sin6_port);

  const size_t end = std::strlen(text);
  const bool has_zone = !is_v4 && IN6_IS_ADDR_LINKLOCAL(&address.v6.sin6_addr) && address.v6.sin6_scope_id > 0;
  if (has_zone && if_indextoname(address.v6.sin6_scope_id, text + end + 1) != nullptr) text[end] = '%';
  return static_cast<int>(std::strlen(text));
}

bool HasNoDelay(int descriptor) {
  int value = 0;
  socklen_t size = sizeof value;
  return getsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &value, &size) == 0 && value != 0;
}

void SetNoDelay(int descriptor, bool enable) { SetTcpOption(descriptor, TCP_NODELAY, enable ? 1 : 0); }

void SetKeepAlive(int descriptor, int delay_seconds) {
  SetOption(descriptor, SO_KEEPALIVE, 1);
  if (delay_seconds <= 0) return;
  SetTcpOption(descriptor, TCP_KEEPIDLE, delay_seconds);
  SetTcpOption(descriptor, TCP_KEEPINTVL, 1);
  SetTcpOption(descriptor, TCP_KEEPCNT, 10);
}

}  // namespace sockpeek
