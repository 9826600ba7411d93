// What the addon assumes of a Linux kernel, and the checks of it. gVisor and other sandboxes only look like Linux, and
// often fail without an error. Where an assumption does not hold, the addon takes the plain path in the last column.
//
//   Assumption                                          Checked                    Otherwise
//   POLLRDHUP reports a FIN, even behind bytes          ReportsHangUp()            TCP_INFO; kEndHidden for Unix
//   EPOLLET reports each write to a Unix socket         SignalsEachWrite()         kMustPoll
//   splice() moves the right bytes, however many        SplicesRightly()           copy
//   SO_PEEK_OFF skips bytes                             at each use, in Peek()     peek from the first byte
//   poll() honours SO_RCVLOWAT on TCP                   by the waiter              kCannotTell
//   MSG_PEEK shows all that FIONREAD counts             at each use, in lib/peek/  move bytes to the stream's buffer
//   SIOCOUTQ and TCP_INFO tell what is unacknowledged   they give an error         wait for a fixed time
//   SO_PROTOCOL and SO_RCVBUF describe a socket         they give an error         kCannotTell
//   pipe2() and F_SETPIPE_SZ give a pipe                they give an error         copy, or use a smaller pipe
//
// Nothing depends on TCP_QUICKACK, MSG_MORE or EPOLLRDHUP having an effect: they only save a packet or a turn. POLLPRI
// matters only to a kernel that has urgent data. A POLLERR is never believed until SO_ERROR or a read gives the error.
// The rest is what libuv needs too: POLLIN, POLLOUT, POLLHUP, SO_TYPE, SO_ERROR, SO_LINGER and MSG_DONTWAIT.
#pragma once

namespace sockpeek {

// A check is kUnknown while the process has no descriptors to spare for it. Any other verdict is reached once, on
// sockets of the check's own, and kept for every thread.
enum class Verdict { kUnknown, kHolds, kFails };

Verdict ReportsHangUp();
Verdict SignalsEachWrite();
Verdict SplicesRightly();

}  // namespace sockpeek
