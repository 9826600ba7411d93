// Short connections on loopback, from one thread, so that the load costs far less than what it measures.
//
//   load ask PORT COUNT WIDTH SECONDS   Sends standard input on each of COUNT connections, WIDTH at a time, and reads a
//                                       reply that must end in "ok". Starts none after SECONDS. Prints the connections
//                                       that were made, the seconds that took, and how many had no such reply.
//   load idle PORT COUNT WIDTH SECONDS  The same, but keeps each connection after its "ok", prints, and waits SECONDS.
//   load answer PORT                    A server that answers each connection's first bytes with "ok", and closes.
//   load keep PORT                      The same, but leaves the closing to the client.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { kMostDescriptors = 65536, kBatch = 256, kPatienceMs = 30000 };

static struct sockaddr_in address;
static int epoll;
static char buffer[65536];

static void check(int ok, const char* what) {
  if (ok) return;
  fprintf(stderr, "load: %s (%s)\n", what, strerror(errno));
  exit(1);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void watch(int fd) {
  struct epoll_event event = {.events = EPOLLIN, .data.fd = fd};
  check(fd >= 0 && fd < kMostDescriptors && epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) == 0, "no descriptor");
}

static void serve(int closes) {
  const int listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  check(bind(listener, (struct sockaddr*)&address, sizeof address) == 0 && listen(listener, 4096) == 0, "listen");
  watch(listener);
  for (struct epoll_event events[kBatch];;) {
    for (int i = 0, count = epoll_wait(epoll, events, kBatch, -1); i < count; i++) {
      const int fd = events[i].data.fd;
      if (fd == listener) {
        for (int client; (client = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0;) watch(client);
      } else if (read(fd, buffer, sizeof buffer) <= 0 || send(fd, "ok", 2, MSG_NOSIGNAL) != 2 || closes) {
        close(fd);
      }
    }
  }
}

static void ask(int total, int width, double seconds, int keeps) {
  static char request[16384];
  static char tails[kMostDescriptors][2];
  const ssize_t length = (ssize_t)fread(request, 1, sizeof request, stdin);
  const double start = now();
  int started = 0;
  int finished = 0;
  int unanswered = 0;
  for (struct epoll_event events[kBatch];;) {
    for (; started < total && started - finished < width && now() - start < seconds; started++) {
      // On loopback a blocking connect returns at once, unless the server's backlog is full.
      const int fd = socket(AF_INET, SOCK_STREAM, 0);
      watch(fd);
      memset(tails[fd], 0, 2);
      check(connect(fd, (struct sockaddr*)&address, sizeof address) == 0, "connect");
      check(send(fd, request, (size_t)length, MSG_NOSIGNAL) == length, "send");
    }
    if (finished == started) break;
    const int count = epoll_wait(epoll, events, kBatch, kPatienceMs);
    check(count > 0, "no answer came");
    for (int i = 0; i < count; i++) {
      const int fd = events[i].data.fd;
      const ssize_t got = read(fd, buffer, sizeof buffer);
      char* tail = tails[fd];
      for (ssize_t at = got > 2 ? got - 2 : 0; at < got; at++) tail[0] = tail[1], tail[1] = buffer[at];
      const int is_whole = memcmp(tail, "ok", 2) == 0;
      if (got > 0 && !(keeps && is_whole)) continue;
      finished++;
      if (got < 0 || !is_whole) unanswered++;
      if (keeps) epoll_ctl(epoll, EPOLL_CTL_DEL, fd, NULL);
      if (!keeps) close(fd);
    }
  }
  printf("%d %f %d\n", finished, now() - start, unanswered);
  fflush(stdout);
  if (keeps) sleep((unsigned)seconds);
}

int main(int argc, char** argv) {
  check(argc == 3 || argc == 6, "see the top of load.c for the arguments");
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons((uint16_t)atoi(argv[2]));
  epoll = epoll_create1(0);
  if (argc == 3) serve(strcmp(argv[1], "answer") == 0);
  ask(atoi(argv[3]), atoi(argv[4]), atof(argv[5]), strcmp(argv[1], "idle") == 0);
  return 0;
}
