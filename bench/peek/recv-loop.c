// Peeks at 16 bytes of the socket on descriptor 3, argv[1] times, and prints the nanoseconds that each took.
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

static double Now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e9 + now.tv_nsec;
}

int main(int argc, char** argv) {
  const long count = argc > 1 ? atol(argv[1]) : 1;
  char bytes[16];
  const double start = Now();
  for (long i = 0; i < count; i++) {
    if (recv(3, bytes, sizeof bytes, MSG_PEEK) != sizeof bytes) return 1;
  }
  printf("%f\n", (Now() - start) / count);
  return 0;
}
