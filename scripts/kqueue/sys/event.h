// A STAND-IN for <sys/event.h>, written on Linux's epoll. It has only the read filter, and only as the manual pages of
// macOS and FreeBSD describe it. Tests that pass over it show that the addon's kqueue logic is sound. They show nothing
// about how those kernels really behave.
#pragma once

#include <sys/epoll.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <ctime>

constexpr int16_t EVFILT_READ = -1;
constexpr uint16_t EV_ADD = 0x1;
constexpr uint16_t EV_DELETE = 0x2;
constexpr uint16_t EV_CLEAR = 0x20;
constexpr uint16_t EV_EOF = 0x8000;

struct kevent {
  uintptr_t ident;
  int16_t filter;
  uint16_t flags;
  uint32_t fflags;
  intptr_t data;
  void* udata;
};

namespace stand_in {

inline int Apply(int queue, const struct kevent& change) {
  const int socket = static_cast<int>(change.ident);
  if (change.filter != EVFILT_READ || (change.flags & ~(EV_ADD | EV_DELETE | EV_CLEAR)) != 0) {
    errno = EINVAL;
    return -1;
  }
  if (change.flags & EV_DELETE) return epoll_ctl(queue, EPOLL_CTL_DEL, socket, nullptr);

  epoll_event event{};
  event.events = EPOLLIN | EPOLLRDHUP | ((change.flags & EV_CLEAR) ? uint32_t{EPOLLET} : 0);
  event.data.fd = socket;
  if (epoll_ctl(queue, EPOLL_CTL_ADD, socket, &event) == 0) return 0;
  // Adding a filter that is already there changes it, and reports what is queued again.
  return errno == EEXIST ? epoll_ctl(queue, EPOLL_CTL_MOD, socket, &event) : -1;
}

inline struct kevent Translate(const epoll_event& ready) {
  int queued = 0;
  ioctl(ready.data.fd, FIONREAD, &queued);
  struct kevent event {};
  event.ident = static_cast<uintptr_t>(ready.data.fd);
  event.filter = EVFILT_READ;
  event.data = queued;
  if (ready.events & (EPOLLRDHUP | EPOLLHUP)) event.flags = EV_EOF;
  // kqueue shows the pending error and leaves it pending. Linux can only take it, so the likeliest stands for it.
  if (event.flags == EV_EOF && (ready.events & EPOLLERR)) event.fflags = ECONNRESET;
  return event;
}

}  // namespace stand_in

inline int kqueue() { return epoll_create1(EPOLL_CLOEXEC); }

// Never waits, since the addon never asks it to.
inline int kevent(int queue, const struct kevent* changes, int change_count, struct kevent* events, int capacity,
                  const timespec*) {
  for (int i = 0; i < change_count; i++) {
    if (stand_in::Apply(queue, changes[i]) != 0) return -1;
  }
  if (capacity == 0) return 0;
  constexpr int kMost = 256;
  epoll_event ready[kMost];
  const int count = epoll_wait(queue, ready, std::min(capacity, kMost), 0);
  for (int i = 0; i < count; i++) events[i] = stand_in::Translate(ready[i]);
  return count;
}
