// The platform seam for looking at a connected stream socket. No call blocks, and none owns the socket: Node does.
//
// Errors are returned as libuv's negative codes, so that JavaScript has one table for every platform.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>

namespace sockpeek {

// A file descriptor, or a Winsock SOCKET.
using Socket = int64_t;

// A count of bytes, or a negative error.
using Count = int64_t;

// Stands for EAGAIN, whose number differs between platforms. No libuv code is this low.
constexpr int kNothingYet = -100000;

// What Inspect() reports. Mirrored in lib/addon/binding.ts.
enum Condition : int {
  kReadable = 1,  // A read would not block.
  kHungUp = 2,    // The peer's FIN or reset has arrived, perhaps behind queued bytes.
  kFailed = 4,    // An error is pending; TakeError() gives it.
  kHidden = 8,    // There may be bytes that Queued() and Peek() do not show until those before them are read.
};

// The socket behind one of Node's TCP or pipe handles, or an error if there is none that this platform can peek at.
// `fd` is the handle's property of that name.
Socket Locate(napi_env env, napi_value handle, int fd, bool is_tcp);

// Copies up to `length` queued bytes and leaves them queued. Gives their count, 0 at the end, or kNothingYet.
//
// The first `known` bytes of `target` already hold the start of the queue, so a platform may skip them. They are
// included in the count.
//
// With nothing queued this takes a pending error off the socket, and the caller must pass it on.
Count Peek(Socket socket, uint8_t* target, size_t length, size_t known);

// Like Peek(), but consumes the bytes.
Count Receive(Socket socket, uint8_t* target, size_t length);

Count Queued(Socket socket);

// A set of Condition flags, or an error. Changes nothing: a pending error stays pending.
int Inspect(Socket socket);

// Takes the pending error. Gives 0 if there is none, or if a reader would see a clean end in spite of it.
int TakeError(Socket socket);

}  // namespace sockpeek
