// Outgoing connections that no net.Socket wraps. Only Linux has these. Names are resolved in lib/relay/.
#pragma once

#include <string_view>

namespace sockpeek {

// Each starts a connection, and gives a descriptor that does not block and is closed on exec, or an error.
//
// A TCP socket has TCP_NODELAY. The last packet of its handshake waits to go with the first bytes, so write some as
// soon as it has connected, or call FinishHandshake().
int ConnectTcp(const char* address, int port);
// A path that starts with a zero byte is an abstract name.
int ConnectUnix(std::string_view path);

// Gives 0 once the socket has connected, kNothingYet until then, or the error that it failed with.
int ConnectResult(int descriptor);

void FinishHandshake(int descriptor);

}  // namespace sockpeek
