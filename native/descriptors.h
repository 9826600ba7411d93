// Connected sockets that the addon owns, because no net.Socket wraps them. Only Linux has these.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <memory>
#include <vector>

namespace sockpeek {

// The descriptors that one environment's JavaScript has to close. Those that are left when the environment ends are
// closed then, so that a terminated Worker leaks none.
class OwnedDescriptors {
 public:
  // Shared, because the services that hold it end in no fixed order with the environment's own data.
  static std::shared_ptr<OwnedDescriptors> Of(napi_env env);

  OwnedDescriptors() = default;
  OwnedDescriptors(const OwnedDescriptors&) = delete;
  OwnedDescriptors& operator=(const OwnedDescriptors&) = delete;
  ~OwnedDescriptors();

  void Add(int descriptor);
  // Someone else will close it. Gives false if it was not owned.
  bool Remove(int descriptor);
  // Does nothing unless it is owned. `reset` makes the peer of a TCP socket see a reset, if this is the last copy.
  void Close(int descriptor, bool reset);

 private:
  std::vector<bool> owned_;
};

// Ends a connection for every process that has a copy of its descriptor. It closes nothing.
void Disconnect(int descriptor, bool reset);

// Writes an IP address as Node shows it, and gives its length, or an error. `size` must be at least kAddressSize.
constexpr size_t kAddressSize = 64;
int Address(int descriptor, bool of_peer, char* text, size_t size, int* port);

bool HasNoDelay(int descriptor);

// These two do what libuv's functions of the same name do. A delay of 0 leaves the system's.
void SetNoDelay(int descriptor, bool enable);
void SetKeepAlive(int descriptor, int delay_seconds);

}  // namespace sockpeek
