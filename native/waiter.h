// The platform seam for waiting until a socket holds more bytes, without reading any.
//
// libuv cannot do this wait. It allows one watcher for a descriptor, which Node's stream already has, and it polls
// level-triggered, so bytes left in the queue would wake it for ever.
//
// A wake-up only means "look again", and may be spurious. What to do about a queue that cannot grow, or a platform that
// cannot signal, is policy and lives in lib/peek/; Watch() gives it the facts.
#pragma once

#include <node_api.h>

#include <cstdint>

#include "socket.h"

namespace sockpeek {

// What Watch() reports. Mirrored in lib/addon/binding.ts. With no flag set, the wanted bytes can arrive and will be
// signalled.
enum WatchFlags : int {
  kCannotTell = 1,  // A slow sender and one that is blocked on a full queue look the same.
  kLooksFull = 2,   // The queue takes no more now. That can pass.
  kFull = 4,        // The queue holds all it ever will, and that is less than is wanted.
  kMustPoll = 8,    // No wake-up will come for further bytes.
  kEndHidden = 16,  // Inspect() cannot see a FIN until the queued bytes have been read.
};

class Waiter {
 public:
  class Listener {
   public:
    // Called on the environment's thread. It may call back into the waiter.
    virtual void OnWake(uint32_t token) = 0;
    // The environment is ending. The waiter frees itself, and must not be used again.
    virtual void OnShutdown() = 0;

   protected:
    ~Listener() = default;
  };

  // Gives 0 and a waiter that lives as long as the environment, or an error. It starts with KeepAlive(false).
  static int Open(napi_env env, Listener* listener, Waiter** waiter);

  // Asks for a wake-up with `token` once `wanted` bytes are queued, or at a FIN or an error. `queued` is the count that
  // the caller last saw, and is less than `wanted`; what has arrived since also causes a wake-up. Call it again after
  // each wake-up that was not enough. Gives a set of WatchFlags flags, or an error.
  virtual int Watch(Socket socket, uint32_t token, Count queued, Count wanted) = 0;

  // Ends a watch and leaves the socket as it was found. Call it before the socket is closed, since the number is
  // reused at once. A wake-up that was already collected can still arrive.
  virtual void Unwatch(Socket socket, uint32_t token) = 0;

  // Whether the waiter keeps the event loop running.
  virtual void KeepAlive(bool keep) = 0;

  // What puts the waiter on the event loop, on POSIX. The self-test drives it, since it cannot wait for the loop.
  virtual class LoopPoll* AsLoopPoll() { return nullptr; }

 protected:
  ~Waiter() = default;
};

}  // namespace sockpeek
