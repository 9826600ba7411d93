// Accepts a listening socket's connections in batches, as bare descriptors. Only Linux has this.
//
// libuv accepts one connection for each turn of the loop and makes a handle for it. So a busy process takes one a turn
// however many wait, and a router pays for a stream that nothing reads.
#pragma once

#include <node_api.h>

namespace sockpeek {

class Acceptor {
 public:
  class Listener {
   public:
    // `descriptor` is non-blocking, close-on-exec, and among the environment's OwnedDescriptors. If it is an error
    // instead, the acceptor has paused itself, because trying again at once would spin. It may call back in.
    virtual void OnAccepted(int descriptor) = 0;
    // The acceptor was closed, or the environment is ending. It frees itself, and must not be used again.
    virtual void OnShutdown() = 0;

   protected:
    ~Listener() = default;
  };

  // Listens on a bound socket, through a descriptor of its own. Gives 0 and an acceptor, or an error. It starts with
  // KeepAlive(false).
  static int Open(napi_env env, int socket, int backlog, Listener* listener, Acceptor** acceptor);

  virtual void Resume() = 0;
  virtual void KeepAlive(bool keep) = 0;
  // Lets go of the socket before it returns, so that its port is free once the caller's descriptor is closed too.
  virtual void Close() = 0;

 protected:
  ~Acceptor() = default;
};

}  // namespace sockpeek
