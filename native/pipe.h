// The platform seam for named pipes that keep message boundaries. No call waits for the peer.
//
// JavaScript can free a buffer whenever it runs, by transferring it. So the kernel is given a caller's memory only for
// the length of a call, and whatever stays in flight has memory of its own.
//
// A call that gives kNothingYet has left an operation in flight (TryRead() and CancelRead() excepted), and a wake-up
// follows. A wake-up only means "call again", and may be spurious. Errors are libuv's negative codes.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>
#include <string>

#include "identity.h"
#include "socket.h"

namespace sockpeek {

// Everything from here to the class is mirrored in lib/addon/pipes.ts.

// Positive, and not reused while its pipe is open. An unknown one gives EBADF.
using PipeId = int32_t;

// Twice the count of bytes read, plus 1 if their message goes on. Or kNothingYet, kEnded or an error.
using Piece = int64_t;

// The peer has closed its end, and nothing is left to read.
constexpr int kEnded = -100001;
constexpr int kBadSecurityDescriptor = -100002;
// Bytes were still unread when Drain() had to serve another pipe.
constexpr int kInterrupted = -100003;
// Why Windows does not say who a client is.
constexpr int kNothingRead = -100004;
constexpr int kAnonymous = -100005;

enum PipeFlag : uint32_t {
  kCanRead = 1,
  kCanWrite = 2,
  kMessages = 4,
  kAllowRemote = 8,
  kFirstInstance = 16,
  kByteMode = 32,    // A client reads bytes whatever the pipe's type, and so needs no right to change its read mode.
  kReadsOwner = 64,  // A client also asks for the right that Owner() needs.
};

struct InstanceSettings {
  std::u16string name;
  std::u16string security_descriptor;  // SDDL, or empty for the system's default.
  uint32_t flags = 0;
  uint32_t input_size = 0;
  uint32_t output_size = 0;
};

struct Backlog {
  uint32_t available = 0;
  uint32_t left_in_message = 0;
};

class Pipes {
 public:
  class Listener {
   public:
    // Called on the environment's thread. It may call back into the pipes.
    virtual void OnWake(PipeId pipe) = 0;
    // The environment is ending. Every pipe has been closed, and none may be used again.
    virtual void OnShutdown() = 0;

   protected:
    ~Listener() = default;
  };

  // Gives 0 and a table of pipes that lives as long as the environment, or an error. It starts with KeepAlive(false).
  static int Open(napi_env env, Listener* listener, Pipes** pipes);

  // Makes the server's end of a new instance. Gives its id, kBadSecurityDescriptor or an error.
  virtual PipeId Create(const InstanceSettings& settings) = 0;

  // Gives 0 once an instance has a client, even one that has left again.
  virtual int Accept(PipeId pipe) = 0;

  // Opens a client's end, with no more rights than `flags` need, and reading messages if the pipe has them. Gives its
  // id or an error: EBUSY if no instance is free. `impersonation` is 0 (anonymous) to 3 (delegation).
  virtual PipeId Connect(const std::u16string& name, uint32_t flags, uint32_t impersonation) = 0;

  virtual bool HasMessages(PipeId pipe) = 0;

  // The id of the process at the other end, or an error.
  virtual int64_t PeerProcess(PipeId pipe) = 0;

  // The SID of the pipe's owner.
  virtual Identity Owner(PipeId pipe) = 0;

  // On a server's end, the SID of the client's user. The error can also be kNothingRead or kAnonymous. The thread has
  // stopped impersonating the client when this returns.
  virtual Identity Client(PipeId pipe) = 0;

  // Reads what is already there straight into `target`, and leaves nothing in flight. Not for use while Read() has.
  virtual Piece TryRead(PipeId pipe, uint8_t* target, size_t length) = 0;

  // Starts a read of `wanted` bytes unless one is in flight. Once that has finished, copies its bytes to `target`,
  // which must have room for them.
  virtual Piece Read(PipeId pipe, size_t wanted, uint8_t* target, size_t length) = 0;

  // Ends the read that is in flight. Gives what Read() would if it had finished, and otherwise kNothingYet.
  virtual Piece CancelRead(PipeId pipe, uint8_t* target, size_t length) = 0;

  // Copies bytes of the next message and leaves them queued. Gives their count, kEnded or an error.
  virtual Count Peek(PipeId pipe, uint8_t* target, size_t length, Backlog* backlog) = 0;

  // Writes a copy of the bytes as one message, and gives 0 once the pipe has taken it. After kNothingYet, call
  // FinishWrite() until that gives something else. Several can be in flight, and are finished oldest first.
  virtual int Write(PipeId pipe, const uint8_t* bytes, size_t length) = 0;
  virtual int FinishWrite(PipeId pipe) = 0;

  // Gives 0 once the peer has read all that the pipe had taken at the first call. Gives kEnded if the peer had closed
  // by then, whether it had read or not, and EPIPE if it closed since. After kInterrupted, start again later.
  virtual int Drain(PipeId pipe) = 0;

  // Puts the pipe in byte mode and makes its handle a file descriptor, which the caller must close. Gives that, or an
  // error. No read may be in flight. Afterwards only FinishWrite() and Close() work, and neither affects the
  // descriptor.
  virtual int ToDescriptor(PipeId pipe) = 0;

  // Cancels what is in flight. The peer can still read every write that had finished.
  virtual void Close(PipeId pipe) = 0;

  // Whether the pipes keep the event loop running.
  virtual void KeepAlive(bool keep) = 0;

 protected:
  ~Pipes() = default;
};

}  // namespace sockpeek
