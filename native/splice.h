// The platform seam for moving bytes between two sockets inside the kernel, with no JavaScript for each chunk.
//
// A link joins two sockets. They are its sides 0 and 1, and each direction takes the number of the side that it reads.
// A link only moves bytes and reports. Passing on an end or a reset is policy and lives in lib/relay/, and the
// sockets remain Node's to close.
#pragma once

#include <node_api.h>

#include <cstdint>

#include "socket.h"

namespace sockpeek {

// What happened to a side. Mirrored in lib/addon/splice.ts.
enum class Report : int {
  kEnded = 0,       // It has no more to give, and all that it gave has been written.
  kReadFailed = 1,  // The same, but with an error in place of the end.
  kWriteFailed =
      2,  // It takes no more. Its queued bytes are still moved, and one of the above follows if none has come.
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

  // The bytes that a direction has written.
  virtual Count Moved(int64_t token, bool side) = 0;

  // Ends a link, and drops the bytes that it has read and not written. Call it before either socket is closed, since
  // the number is reused at once.
  virtual void Unlink(int64_t token) = 0;

  // Whether the splicer keeps the event loop running.
  virtual void KeepAlive(bool keep) = 0;

 protected:
  ~Splicer() = default;
};

// The bytes written to a TCP socket that its peer has not acknowledged. A reset would throw them away.
Count Undelivered(Socket socket);

}  // namespace sockpeek
