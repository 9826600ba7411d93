// Both C programs of the pipe benchmark.
//
//   peer write <name>
//     Serves clients in turn. Each asks for a size and a count, and gets those messages.
//   peer read|allocate <name> <size> <count>
//     Is such a client, with overlapped reads, and prints the nanoseconds that they took. `read` reuses one buffer, and
//     `allocate` gives each message memory of its own, as readMessage does.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

#define PIPE_BUFFER 65536

static char buffer[1 << 20];

static void Check(BOOL ok, const char* what) {
  if (ok) return;
  fprintf(stderr, "%s failed: %lu\n", what, GetLastError());
  exit(1);
}

static void Write(const char* name) {
  const DWORD mode = PIPE_TYPE_MESSAGE | PIPE_READMODE_MESSAGE;
  const HANDLE pipe = CreateNamedPipeA(name, PIPE_ACCESS_DUPLEX, mode, 1, PIPE_BUFFER, PIPE_BUFFER, 0, NULL);
  Check(pipe != INVALID_HANDLE_VALUE, "CreateNamedPipe");
  memset(buffer, 1, sizeof buffer);
  puts("listening");
  fflush(stdout);
  for (;;) {
    DWORD request[2];
    DWORD count = 0;
    Check(ConnectNamedPipe(pipe, NULL) || GetLastError() == ERROR_PIPE_CONNECTED, "ConnectNamedPipe");
    Check(ReadFile(pipe, request, sizeof request, &count, NULL) && request[0] <= sizeof buffer, "ReadFile");
    for (DWORD i = 0; i < request[1]; i++) Check(WriteFile(pipe, buffer, request[0], &count, NULL), "WriteFile");
    // Returns when the client leaves.
    ReadFile(pipe, request, sizeof request, &count, NULL);
    DisconnectNamedPipe(pipe);
  }
}

// Gives the count of a transfer that has been started, and waits only if it did not finish at once.
static DWORD Finish(HANDLE pipe, OVERLAPPED* overlapped, BOOL done) {
  DWORD count = 0;
  Check((done || GetLastError() == ERROR_IO_PENDING) && GetOverlappedResult(pipe, overlapped, &count, !done), "I/O");
  return count;
}

static void Read(const char* name, DWORD size, DWORD count, BOOL allocates) {
  DWORD mode = PIPE_READMODE_MESSAGE;
  Check(size <= sizeof buffer && WaitNamedPipeA(name, 30000), "WaitNamedPipe");
  const HANDLE pipe =
      CreateFileA(name, GENERIC_READ | GENERIC_WRITE, 0, NULL, OPEN_EXISTING, FILE_FLAG_OVERLAPPED, NULL);
  Check(pipe != INVALID_HANDLE_VALUE && SetNamedPipeHandleState(pipe, &mode, NULL, NULL), "CreateFile");
  OVERLAPPED overlapped = {.hEvent = CreateEventA(NULL, TRUE, FALSE, NULL)};
  const DWORD request[] = {size, count};
  LARGE_INTEGER start, end, frequency;
  memset(buffer, 0, sizeof buffer);

  QueryPerformanceCounter(&start);
  Finish(pipe, &overlapped, WriteFile(pipe, request, sizeof request, NULL, &overlapped));
  for (DWORD i = 0; i < count; i++) {
    char* target = allocates ? malloc(size) : buffer;
    Check(target != NULL, "malloc");
    Check(Finish(pipe, &overlapped, ReadFile(pipe, target, size, NULL, &overlapped)) == size, "length");
    if (allocates) free(target);
  }
  QueryPerformanceCounter(&end);
  QueryPerformanceFrequency(&frequency);
  printf("%.0f\n", (double)(end.QuadPart - start.QuadPart) * 1e9 / (double)frequency.QuadPart);
}

int main(int argc, char** argv) {
  Check(argc == 3 || argc == 5, "usage");
  if (strcmp(argv[1], "write") == 0) Write(argv[2]);
  if (argc == 5)
    Read(argv[2], strtoul(argv[3], NULL, 10), strtoul(argv[4], NULL, 10), strcmp(argv[1], "allocate") == 0);
  return 0;
}
