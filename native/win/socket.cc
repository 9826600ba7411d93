// socket.h on Windows, for TCP sockets and for Node's own named pipes. Locate() is in locate.cc.
#include <winsock2.h>
#include <ws2tcpip.h>

#include <mstcpip.h>

#include <algorithm>

#include "error.h"
#include "pipe_state.h"
#include "stream.h"

namespace sockpeek {
namespace {

namespace tcp {

// The flags of WSAPoll(), or an error.
int Poll(SOCKET socket) {
  WSAPOLLFD request{socket, POLLRDNORM, 0};
  if (WSAPoll(&request, 1, 0) == SOCKET_ERROR) return LastError();
  return request.revents & POLLNVAL ? TranslateError(WSAENOTSOCK) : request.revents;
}

// Windows fails every recv() after a reset. Wine gives a clean end instead, and only its WSAPoll() shows the reset.
int ResetIfAborted(SOCKET socket) {
  const int events = Poll(socket);
  return events > 0 && (events & POLLERR) ? TranslateError(WSAECONNRESET) : 0;
}

// libuv has made the socket non-blocking.
Count Recv(SOCKET socket, uint8_t* target, size_t length, int flags) {
  const int count = recv(socket, reinterpret_cast<char*>(target), static_cast<int>(length), flags);
  if (count != SOCKET_ERROR) return count > 0 ? count : ResetIfAborted(socket);
  const int error = WSAGetLastError();
  if (error == WSAEWOULDBLOCK) return kNothingYet;
  // libuv reports an abort as a reset when it reads, as POSIX systems do.
  return TranslateError(static_cast<DWORD>(error == WSAECONNABORTED ? WSAECONNRESET : error));
}

Count Queued(SOCKET socket) {
  u_long count = 0;
  return ioctlsocket(socket, static_cast<long>(FIONREAD), &count) == 0 ? Count{count} : LastError();
}

bool HasReceivedFin(TCPSTATE state) {
  return state == TCPSTATE_CLOSE_WAIT || state == TCPSTATE_CLOSING || state == TCPSTATE_LAST_ACK ||
         state == TCPSTATE_TIME_WAIT;
}

// FIONREAD and MSG_PEEK may both stop at the end of an internal buffer (Microsoft KB 192599). They are known to show
// everything only if they show nothing, or as much as the connection has ever received.
//
// No test reaches SIO_TCP_INFO, which Wine lacks. So it never picks or counts bytes, and it is believed only if its
// answer is whole and agrees with both WSAPoll() and FIONREAD. Otherwise the caller reads the bytes, which is safe.
bool MayHideBytes(SOCKET socket) {
  const Count queued = Queued(socket);
  if (queued <= 0) return false;
  DWORD version = 0;
  DWORD size = 0;
  TCP_INFO_v0 info{};
  return WSAIoctl(socket, SIO_TCP_INFO, &version, sizeof version, &info, sizeof info, &size, nullptr, nullptr) != 0 ||
         size != sizeof info || !HasReceivedFin(info.State) || info.BytesIn != static_cast<ULONG64>(queued);
}

int Inspect(SOCKET socket) {
  const int events = Poll(socket);
  if (events < 0) return events;
  if (events & POLLERR) return kReadable | kHungUp | kFailed;
  // Hidden bytes must not pass for the end. Before a FIN, the waiter's kCannotTell keeps them from causing a hang.
  if (events & POLLHUP) return kReadable | kHungUp | (MayHideBytes(socket) ? kHidden : 0);
  return events & POLLRDNORM ? kReadable : 0;
}

// A reset is not reliably put in SO_ERROR, so this asks recv().
int TakeError(SOCKET socket) {
  uint8_t byte = 0;
  const Count count = Recv(socket, &byte, 1, MSG_PEEK);
  return count > 0 || count == kNothingYet ? ResetIfAborted(socket) : static_cast<int>(count);
}

}  // namespace tcp

// A pipe has no reset and no pending error: once the other end has closed and the bytes are read, it has ended.
namespace pipe {

bool IsEnd(DWORD error) { return error == ERROR_BROKEN_PIPE || error == ERROR_PIPE_NOT_CONNECTED; }

Count Outcome(DWORD error, DWORD count) {
  if (error == ERROR_SUCCESS || error == ERROR_MORE_DATA) return count > 0 ? Count{count} : kNothingYet;
  if (error == ERROR_OPERATION_ABORTED) return kNothingYet;
  return IsEnd(error) ? 0 : TranslateError(error);
}

// Makes an overlapped call that should finish at once, and cancels it if it does not. Gives its Win32 error.
template <typename Call>
DWORD WithoutWaiting(HANDLE pipe, DWORD* count, Call call) {
  PrivateOverlapped overlapped;
  if (overlapped.event() == nullptr) return GetLastError();
  if (!call(overlapped.Begin())) {
    const DWORD error = GetLastError();
    if (error == ERROR_IO_PENDING) {
      CancelIoEx(pipe, overlapped.get());
      WaitForSingleObject(overlapped.event(), INFINITE);
    } else if (error != ERROR_MORE_DATA) {
      return error;
    }
  }
  return GetOverlappedResult(pipe, overlapped.get(), count, FALSE) ? ERROR_SUCCESS : GetLastError();
}

// A count, 0 at the end, or kNothingYet.
Count Available(HANDLE pipe) {
  DWORD count = 0;
  const BOOL done = PeekNamedPipe(pipe, nullptr, 0, nullptr, &count, nullptr);
  return Outcome(done ? ERROR_SUCCESS : GetLastError(), count);
}

// PeekNamedPipe() shows only the first message, so an empty one hides the bytes or the end behind it. It is nothing to
// Node, and a read of no bytes can take nothing else. The bound is for a system where that read takes nothing at all.
void SkipEmptyMessages(HANDLE pipe) {
  constexpr int kMost = 64;
  char nothing = 0;
  const auto skip = [&](OVERLAPPED* overlapped) { return ReadFile(pipe, &nothing, 0, nullptr, overlapped); };
  for (int i = 0; i < kMost; i++) {
    DWORD length = 0;
    if (!PeekNamedPipe(pipe, nullptr, 0, nullptr, nullptr, &length) || length > 0) return;
    if (WithoutWaiting(pipe, &length, skip) != ERROR_SUCCESS) return;
  }
}

Count Peek(HANDLE pipe, uint8_t* target, size_t length) {
  // PeekNamedPipe() allocates as much as it is asked for, however little is queued.
  constexpr size_t kSmall = 64 * 1024;
  if (length > kSmall) {
    const Count available = Available(pipe);
    if (available <= 0) return available;
    length = std::min(length, static_cast<size_t>(available));
  }
  DWORD count = 0;
  const BOOL done = PeekNamedPipe(pipe, target, static_cast<DWORD>(length), &count, nullptr, nullptr);
  return Outcome(done ? ERROR_SUCCESS : GetLastError(), count);
}

Count Receive(HANDLE pipe, uint8_t* target, size_t length) {
  const Count available = Available(pipe);
  if (available <= 0) return available;
  const auto size = static_cast<DWORD>(std::min(available, static_cast<Count>(length)));
  DWORD count = 0;
  const DWORD error = WithoutWaiting(
      pipe, &count, [&](OVERLAPPED* overlapped) { return ReadFile(pipe, target, size, nullptr, overlapped); });
  return Outcome(error, count);
}

int Inspect(HANDLE pipe) {
  const Count available = Available(pipe);
  if (available == kNothingYet) return 0;
  if (available < 0) return static_cast<int>(available);
  return available == 0 || HasPeerClosed(pipe) ? kReadable | kHungUp : kReadable;
}

}  // namespace pipe
}  // namespace

Count Peek(Socket socket, uint8_t* target, size_t length, size_t) {
  if (HasMessages(socket)) pipe::SkipEmptyMessages(ToHandle(socket));
  if (IsPipe(socket)) return pipe::Peek(ToHandle(socket), target, length);
  return tcp::Recv(ToWinsock(socket), target, length, MSG_PEEK);
}

Count Receive(Socket socket, uint8_t* target, size_t length) {
  if (IsPipe(socket)) return pipe::Receive(ToHandle(socket), target, length);
  return tcp::Recv(ToWinsock(socket), target, length, 0);
}

Count Queued(Socket socket) {
  if (!IsPipe(socket)) return tcp::Queued(ToWinsock(socket));
  const Count count = pipe::Available(ToHandle(socket));
  return count == kNothingYet ? 0 : count;
}

int Inspect(Socket socket) {
  if (HasMessages(socket)) pipe::SkipEmptyMessages(ToHandle(socket));
  return IsPipe(socket) ? pipe::Inspect(ToHandle(socket)) : tcp::Inspect(ToWinsock(socket));
}

int TakeError(Socket socket) { return IsPipe(socket) ? 0 : tcp::TakeError(ToWinsock(socket)); }

}  // namespace sockpeek
