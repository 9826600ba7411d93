// Preloaded into a process, this makes one system call misbehave as FAULT says, as it might on an untried system.
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static int Has(const char* fault) {
  const char* asked = getenv("FAULT");
  return asked != NULL && strcmp(asked, fault) == 0;
}

ssize_t recv(int socket, void* target, size_t length, int flags) {
  if (Has("a peek consumes")) flags &= ~MSG_PEEK;
  const ssize_t count = syscall(SYS_recvfrom, socket, target, length, flags, NULL, NULL);
  if (Has("a peek garbles") && (flags & MSG_PEEK) && count > 0) *(char*)target ^= 1;
  return count;
}

// libuv's own sets are not edge-triggered, and are left alone.
int epoll_ctl(int epoll, int operation, int socket, struct epoll_event* event) {
  if (operation == EPOLL_CTL_ADD && (event->events & EPOLLET)) {
    if (Has("no wake-up comes")) return 0;
    if (Has("wake-ups never stop")) event->events &= ~EPOLLET;
  }
  return (int)syscall(SYS_epoll_ctl, epoll, operation, socket, event);
}

int socketpair(int domain, int type, int protocol, int pair[2]) {
  if (!Has("socket pairs are forbidden")) return (int)syscall(SYS_socketpair, domain, type, protocol, pair);
  errno = EPERM;
  return -1;
}
