// Win32 cannot ask for a pipe's state. NtQueryInformationFile() can, but only the driver kit declares it.
#include "pipe_state.h"

#include "host.h"

namespace sockpeek {
namespace {

// IO_STATUS_BLOCK
struct StatusBlock {
  void* status;
  ULONG_PTR information;
};

// FILE_PIPE_LOCAL_INFORMATION
struct PipeInformation {
  ULONG type;
  ULONG configuration;
  ULONG maximum_instances;
  ULONG current_instances;
  ULONG inbound_quota;
  ULONG read_data_available;
  ULONG outbound_quota;
  ULONG write_quota_available;
  ULONG state;
  ULONG end;
};

constexpr int kFilePipeLocalInformation = 24;
constexpr ULONG kClosingState = 4;  // FILE_PIPE_CLOSING_STATE

using Query = LONG(NTAPI*)(HANDLE file, StatusBlock* status, void* information, ULONG size, int kind);

}  // namespace

bool HasPeerClosed(HANDLE pipe) {
  static const auto query = FindExport<Query>(L"ntdll.dll", "NtQueryInformationFile");
  StatusBlock status{};
  PipeInformation information{};
  return query != nullptr && query(pipe, &status, &information, sizeof information, kFilePipeLocalInformation) == 0 &&
         information.state == kClosingState;
}

}  // namespace sockpeek
