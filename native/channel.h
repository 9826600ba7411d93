// A private channel that carries descriptors to one other process or thread. Only Linux has it.
//
// It is a Unix socket pair, which has no name that another process could connect to, and a page of shared memory. The
// page holds numbered slots that both ends change atomically. lib/hand-off/channel-format.ts says what they mean.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>

#include "socket.h"

namespace sockpeek {

// It never keeps the event loop alive, and closes itself when its environment ends. No spawned child inherits any of
// it.
class Channel {
 public:
  static constexpr uint32_t kSlots = 1024;
  // The most descriptors in one Send().
  static constexpr size_t kMaxDescriptors = 64;

  class Listener {
   public:
    // Called on every turn of the loop while Receive() has something to give.
    virtual void OnReadable() = 0;
    // The channel is closed, and must not be used again.
    virtual void OnShutdown() = 0;

   protected:
    ~Listener() = default;
  };

  // Makes the sender's end, with every slot 0. Gives 0 or an error.
  static int Open(napi_env env, Listener* listener, Channel** out);
  // Makes the receiver's end from a descriptor for FarEnd(), which stays the caller's. Gives 0 or an error.
  static int Join(napi_env env, Listener* listener, int far_end, Channel** out);

  // The descriptor that the receiver needs a copy of. The channel closes it.
  virtual int FarEnd() const = 0;

  // Gives the count of bytes sent, kNothingYet or an error. The descriptors go with the first byte, or not at all.
  virtual Count Send(const uint8_t* bytes, size_t length, const int* descriptors, size_t count) = 0;

  // Gives the count of bytes read, 0 at the end, kNothingYet or an error. `descriptors` needs room for kMaxDescriptors,
  // and the caller must close them. Those that this process has no room for are left out, from the end.
  virtual Count Receive(uint8_t* bytes, size_t length, int* descriptors, size_t* count) = 0;

  // Sets the slot to `next` if it is `expected`, and gives what it was. `slot` must be less than kSlots.
  virtual int32_t Exchange(uint32_t slot, int32_t expected, int32_t next) = 0;

  // On the sender's end, this also destroys all that the receiver has not read, descriptors included.
  virtual void Shut() = 0;

 protected:
  ~Channel() = default;
};

}  // namespace sockpeek
