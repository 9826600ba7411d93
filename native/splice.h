// The platform seam for moving bytes between two sockets, with no JavaScript for each chunk.
//
// A link joins two sockets. They are its sides 0 and 1, and each direction takes the number of the side that it reads.
// A link moves bytes and reports. What to do about a failure is policy and lives in lib/relay/, and the sockets remain
// their owner's to close.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>

#include "socket.h"

namespace sockpeek {

// What happened to a side. Mirrored in lib/addon/splice.ts.
enum class Report : int {
  // It has no more to give, and all that it gave has been written.
  kEnded = 0,
  // The same, but with an error in place of the end.
  kReadFailed = 1,
  // It takes no more. Its queued bytes are still moved, and one of the above follows if none has come.
  kWriteFailed = 2,
  // Both sides of a link that was started by Run() have ended. Unlink it and close both sockets, which passes the
  // second end on.
  kFinished = 3,
  // The socket that was given to WatchConnect() has connected or failed.
  kConnectSettled = 4,
};

class Splicer {
 public:
  class Listener {
   public:
    // Called from the event loop, never from inside a call to the splicer. It may call back into the splicer.
    virtual void OnReport(int64_t token, int side, Report report, int error) = 0;
    // The environment is ending. The splicer frees itself, and must not be used again.
    virtual void OnShutdown() = 0;

   protected:
    ~Listener() = default;
  };

  // Gives 0 and a splicer that lives as long as the environment, or an error. It starts with KeepAlive(false).
  static int Open(napi_env env, Listener* listener, Splicer** splicer);

  // Joins two connected stream sockets under a token that is not negative and was never used. Gives 0, or an error and
  // changes nothing. The functions below ignore a token that is not linked.
  virtual int Link(int64_t token, Socket first, Socket second) = 0;

  // Starts one direction. From now on nobody else may read its source or write to its sink.
  virtual void Start(int64_t token, bool side) = 0;

  // Starts both directions of a link whose second socket has just connected, and writes `header` to that socket first.
  // Until something fails, the link itself passes each end on, and reports only kFinished.
  virtual void Run(int64_t token, const uint8_t* header, size_t length) = 0;

  // The bytes that a direction has written.
  virtual Count Moved(int64_t token, bool side) = 0;

  // Whether a side has no more to give, and all that it gave has been written.
  virtual bool IsDrained(int64_t token, bool side) = 0;

  // The token of another link that is about to be reported as kFinished, and now will not be, or -1. With this, the
  // listener can deal with many links in one call into JavaScript.
  virtual int64_t TakeFinished() = 0;

  // Ends a link, and drops the bytes that it has read and not written. Call it before either socket is closed, since
  // the number is reused at once.
  virtual void Unlink(int64_t token) = 0;

  // Asks for one kConnectSettled, under a token like a link's. Gives 0 or an error. Call UnwatchConnect() before the
  // socket is linked or closed. A report that was already collected can still arrive.
  virtual int WatchConnect(int64_t token, Socket socket) = 0;
  virtual void UnwatchConnect(Socket socket) = 0;

  // Whether the splicer keeps the event loop running.
  virtual void KeepAlive(bool keep) = 0;

 protected:
  ~Splicer() = default;
};

// The bytes written to a TCP socket that its peer has not acknowledged. A reset would throw them away.
Count Undelivered(Socket socket);

}  // namespace sockpeek
