// What a Socket is on Windows: a SOCKET, or the HANDLE of a named pipe with a tag. libuv has tied both kinds to its
// completion port, and takes every packet there for one of its own.
#pragma once

#include <winsock2.h>

#include "../socket.h"

namespace sockpeek {

// Only the low 32 bits of a handle are significant.
constexpr Socket kPipeTag = Socket{1} << 32;
// Added for a message-type pipe. Node reads it as bytes, but it is still peeked at one message at a time.
constexpr Socket kMessagesTag = Socket{1} << 33;

inline Socket ToSocket(HANDLE handle, bool is_pipe) { return HandleToULong(handle) | (is_pipe ? kPipeTag : 0); }
inline bool IsPipe(Socket socket) { return (socket & kPipeTag) != 0; }
inline bool HasMessages(Socket socket) { return (socket & kMessagesTag) != 0; }
inline HANDLE ToHandle(Socket socket) { return ULongToHandle(static_cast<ULONG>(socket)); }
inline SOCKET ToWinsock(Socket socket) { return static_cast<ULONG>(socket); }

// An OVERLAPPED whose completion sets an event of its own, and queues nothing on libuv's port.
class PrivateOverlapped {
 public:
  PrivateOverlapped() : event_(CreateEventW(nullptr, TRUE, FALSE, nullptr)) {}
  ~PrivateOverlapped() {
    if (event_ != nullptr) CloseHandle(event_);
  }

  PrivateOverlapped(const PrivateOverlapped&) = delete;
  PrivateOverlapped& operator=(const PrivateOverlapped&) = delete;

  // Null if it could not be made; GetLastError() then says why.
  HANDLE event() const { return event_; }
  OVERLAPPED* get() { return &overlapped_; }

  // Clears it for a new operation.
  OVERLAPPED* Begin() {
    overlapped_ = {};
    // The low bit keeps the completion off the port; see GetQueuedCompletionStatus.
    overlapped_.hEvent = reinterpret_cast<HANDLE>(reinterpret_cast<ULONG_PTR>(event_) | 1);
    return &overlapped_;
  }

 private:
  const HANDLE event_;
  OVERLAPPED overlapped_{};
};

}  // namespace sockpeek
