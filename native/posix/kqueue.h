// The kqueue calls that macOS and the BSDs share. None of them waits.
#pragma once

// <sys/event.h> does not include what it needs on every BSD.
#include <sys/time.h>
#include <sys/types.h>

#include <sys/event.h>

#include "syscall.h"

namespace sockpeek {

// Applies `flags` to a socket's read filter. Gives 0 or an error.
inline int ChangeReadFilter(int queue, Socket socket, uint16_t flags) {
  struct kevent change {};
  change.ident = static_cast<uintptr_t>(socket);
  change.filter = EVFILT_READ;
  change.flags = flags;
  return static_cast<int>(Syscall([&] { return kevent(queue, &change, 1, nullptr, 0, nullptr); }));
}

// Takes up to `capacity` pending events. Gives their count, or an error.
inline Count TakeEvents(int queue, struct kevent* events, int capacity) {
  const timespec now{};
  return Syscall([&] { return kevent(queue, nullptr, 0, events, capacity, &now); });
}

}  // namespace sockpeek
