// pipe.h on Win32.
#include <algorithm>
#include <cstring>
#include <list>
#include <unordered_map>

#include "completion_port.h"
#include "error.h"
#include "flusher.h"
#include "host.h"
#include "pipe.h"
#include "pipe_handle.h"
#include "pipe_identity.h"

namespace sockpeek {
namespace {

struct End {
  HANDLE handle = nullptr;  // Null once it belongs to a file descriptor.
  bool is_server = false;
  bool reads_messages = false;
  bool has_messages = false;
  Operation::Owned accept;
  Operation::Owned read;
  std::list<Operation::Owned> writes;
};

DWORD Clamp(size_t length) { return static_cast<DWORD>(std::min<size_t>(length, INT32_MAX)); }

// The second is what a client gets once its server has called DisconnectNamedPipe.
bool PeerLeft(DWORD error) { return error == ERROR_BROKEN_PIPE || error == ERROR_PIPE_NOT_CONNECTED; }

bool InFlight(DWORD error) { return error == ERROR_IO_PENDING || error == ERROR_IO_INCOMPLETE; }

// ERROR_MORE_DATA comes with a valid count, and those bytes are consumed.
bool GotBytes(DWORD error) { return error == ERROR_SUCCESS || error == ERROR_MORE_DATA; }

Piece ToPiece(DWORD error, DWORD count) {
  if (GotBytes(error)) return Piece{count} * 2 + (error == ERROR_MORE_DATA ? 1 : 0);
  return PeerLeft(error) ? kEnded : TranslateError(error);
}

int WriteStatus(DWORD error) { return TranslateError(PeerLeft(error) ? ERROR_NO_DATA : error); }

DWORD ResultOf(HANDLE handle, OVERLAPPED* overlapped, DWORD* count, BOOL wait = FALSE) {
  return GetOverlappedResult(handle, overlapped, count, wait) ? ERROR_SUCCESS : GetLastError();
}

int BadId() { return TranslateError(ERROR_INVALID_HANDLE); }
int NoMemory() { return TranslateError(ERROR_NOT_ENOUGH_MEMORY); }
int Busy() { return TranslateError(ERROR_PIPE_BUSY); }

class WindowsPipes final : public Pipes, private CompletionPort, private Flusher::Listener {
 public:
  explicit WindowsPipes(Pipes::Listener* listener) : listener_(listener) {}

  ~WindowsPipes() override {
    if (event_ != nullptr) CloseHandle(event_);
  }

  // Deletes the table if it fails.
  int Init(napi_env env) {
    event_ = CreateEventW(nullptr, TRUE, FALSE, nullptr);
    if (event_ != nullptr) return Start(env);
    const int error = LastError();
    delete this;
    return error;
  }

  PipeId Create(const InstanceSettings& settings) override {
    End end;
    end.is_server = true;
    end.has_messages = (settings.flags & kMessages) != 0;
    end.reads_messages = end.has_messages && (settings.flags & kCanRead) != 0;
    const int error = OpenServerEnd(settings, &end.handle);
    return error < 0 ? error : Add(std::move(end));
  }

  int Accept(PipeId pipe) override {
    End* end = Find(pipe);
    if (end == nullptr) return BadId();
    DWORD error = ERROR_SUCCESS;
    DWORD unused = 0;
    if (end->accept != nullptr) {
      error = ResultOf(end->handle, end->accept->overlapped(), &unused);
    } else {
      if ((end->accept = Operation::Make(0)) == nullptr) return NoMemory();
      error = Begin(end->accept.get(), [&] { return ConnectNamedPipe(end->handle, end->accept->overlapped()); });
    }
    if (InFlight(error)) return kNothingYet;
    end->accept.reset();
    // A client came before the call, and with ERROR_NO_DATA has left again. What it wrote can still be read.
    return error == ERROR_PIPE_CONNECTED || error == ERROR_NO_DATA ? 0 : TranslateError(error);
  }

  PipeId Connect(const std::u16string& name, uint32_t flags, uint32_t impersonation) override {
    End end;
    const int error = OpenClientEnd(name, flags, impersonation, &end.handle, &end.has_messages);
    end.reads_messages = end.has_messages && (flags & kCanRead) != 0;
    return error < 0 ? error : Add(std::move(end));
  }

  bool HasMessages(PipeId pipe) override {
    const End* end = Find(pipe);
    return end != nullptr && end->has_messages;
  }

  int64_t PeerProcess(PipeId pipe) override {
    const End* end = Find(pipe);
    if (end == nullptr) return BadId();
    ULONG id = 0;
    const auto ask = end->is_server ? GetNamedPipeClientProcessId : GetNamedPipeServerProcessId;
    return ask(end->handle, &id) ? int64_t{id} : LastError();
  }

  Identity Owner(PipeId pipe) override {
    const End* end = Find(pipe);
    return end == nullptr ? Identity{{}, BadId()} : PipeOwnerSid(end->handle);
  }

  Identity Client(PipeId pipe) override {
    const End* end = Find(pipe);
    return end == nullptr ? Identity{{}, BadId()} : PipeClientSid(end->handle);
  }

  Piece TryRead(PipeId pipe, uint8_t* target, size_t length) override {
    const End* end = Find(pipe);
    if (end == nullptr) return BadId();
    if (end->read != nullptr) return Busy();
    OVERLAPPED overlapped{};
    // The low bit keeps the completion off the port, so a read that finds bytes is one system call and wakes no thread.
    overlapped.hEvent = reinterpret_cast<HANDLE>(reinterpret_cast<uintptr_t>(event_) | 1);  // NOLINT(*-int-to-ptr)
    DWORD error = ReadFile(end->handle, target, Clamp(length), nullptr, &overlapped) ? ERROR_SUCCESS : GetLastError();
    DWORD count = 0;
    if (error == ERROR_IO_PENDING) {
      // A read of a local pipe is cancelled at once. If bytes win the race, they are the result.
      CancelIoEx(end->handle, &overlapped);
      error = ResultOf(end->handle, &overlapped, &count, TRUE);
      if (error == ERROR_OPERATION_ABORTED) return kNothingYet;
    } else if (GotBytes(error)) {
      error = ResultOf(end->handle, &overlapped, &count);
    }
    return ToPiece(error, count);
  }

  Piece Read(PipeId pipe, size_t wanted, uint8_t* target, size_t length) override {
    End* end = Find(pipe);
    if (end == nullptr) return BadId();
    DWORD error = ERROR_SUCCESS;
    DWORD count = 0;
    if (end->read == nullptr) {
      const DWORD size = Clamp(wanted);
      if ((end->read = Operation::Make(size)) == nullptr) return NoMemory();
      Operation* read = end->read.get();
      error = Begin(read, [&] { return ReadFile(end->handle, read->data(), size, nullptr, read->overlapped()); });
    }
    if (GotBytes(error)) error = ResultOf(end->handle, end->read->overlapped(), &count);
    if (InFlight(error)) return kNothingYet;
    if (GotBytes(error) && count > 0) {
      if (count > length) return TranslateError(WSAENOBUFS);
      std::memcpy(target, end->read->data(), count);
    }
    end->read.reset();
    return ToPiece(error, count);
  }

  Piece CancelRead(PipeId pipe, uint8_t* target, size_t length) override {
    const End* end = Find(pipe);
    if (end == nullptr || end->read == nullptr) return BadId();
    CancelIoEx(end->handle, end->read->overlapped());
    // A read of a local pipe is cancelled at once, but it has no event to wait for.
    Piece piece = kNothingYet;
    while ((piece = Read(pipe, 0, target, length)) == kNothingYet) SwitchToThread();
    return piece == TranslateError(ERROR_OPERATION_ABORTED) ? kNothingYet : piece;
  }

  Count Peek(PipeId pipe, uint8_t* target, size_t length, Backlog* backlog) override {
    const End* end = Find(pipe);
    if (end == nullptr) return BadId();
    DWORD count = 0;
    DWORD available = 0;
    DWORD left = 0;
    if (!PeekNamedPipe(end->handle, length == 0 ? nullptr : target, Clamp(length), &count, &available, &left)) {
      const DWORD error = GetLastError();
      // ERROR_BAD_PIPE is how a peek reports a disconnected instance.
      return PeerLeft(error) || error == ERROR_BAD_PIPE ? kEnded : TranslateError(error);
    }
    *backlog = {available, left};
    return count;
  }

  int Write(PipeId pipe, const uint8_t* bytes, size_t length) override {
    End* end = Find(pipe);
    if (end == nullptr) return BadId();
    const DWORD size = Clamp(length);
    if (size != length) return TranslateError(WSAEMSGSIZE);
    Operation::Owned write = Operation::Make(size);
    if (write == nullptr) return NoMemory();
    if (size > 0) std::memcpy(write->data(), bytes, size);
    const auto call = [&] { return WriteFile(end->handle, write->data(), size, nullptr, write->overlapped()); };
    const DWORD error = Begin(write.get(), call);
    // One that has finished behind others is still reported in its turn.
    if (!InFlight(error) && (error != ERROR_SUCCESS || end->writes.empty())) return WriteStatus(error);
    end->writes.push_back(std::move(write));
    return kNothingYet;
  }

  int FinishWrite(PipeId pipe) override {
    End* end = Find(pipe);
    if (end == nullptr || end->writes.empty()) return BadId();
    DWORD unused = 0;
    // Without a wait this looks only at the OVERLAPPED, so it works after ToDescriptor() too.
    const DWORD error = ResultOf(end->handle, end->writes.front()->overlapped(), &unused);
    if (InFlight(error)) return kNothingYet;
    end->writes.pop_front();
    return WriteStatus(error);
  }

  int Drain(PipeId pipe) override {
    const End* end = Find(pipe);
    if (end == nullptr) return BadId();
    if (flusher_ == nullptr && (flusher_ = Flusher::Start(this)) == nullptr) return LastError();
    const DWORD error = flusher_->Flush(pipe, end->handle);
    if (error == ERROR_OPERATION_ABORTED) return kInterrupted;
    if (error == ERROR_HANDLE_EOF) return kEnded;
    return InFlight(error) ? kNothingYet : WriteStatus(error);
  }

  // The handle stays tied to our completion port. libuv allows for that, and waits on events instead.
  int ToDescriptor(PipeId pipe) override {
    End* end = Find(pipe);
    const Libuv* uv = HostLibuv();
    if (end == nullptr) return BadId();
    if (end->read != nullptr) return Busy();
    if (uv == nullptr) return TranslateError(ERROR_NOT_SUPPORTED);
    // libuv sets the mode too, but goes on if it may not, and then takes ERROR_MORE_DATA for a failure.
    if (end->reads_messages && !SetReadMode(end->handle, PIPE_READMODE_BYTE)) return WriteStatus(GetLastError());
    const int descriptor = uv->open_osfhandle(end->handle);
    if (descriptor < 0) {
      if (end->reads_messages) SetReadMode(end->handle, PIPE_READMODE_MESSAGE);
      return TranslateError(ERROR_TOO_MANY_OPEN_FILES);
    }
    if (flusher_ != nullptr) flusher_->Forget(pipe);
    end->handle = nullptr;
    return descriptor;
  }

  void Close(PipeId pipe) override {
    const End* end = Find(pipe);
    if (end == nullptr) return;
    const HANDLE handle = end->handle;
    const bool in_flight = end->accept != nullptr || end->read != nullptr || !end->writes.empty();
    ends_.erase(pipe);
    if (handle == nullptr) return;
    if (flusher_ != nullptr) flusher_->Forget(pipe);
    if (in_flight) CancelIoEx(handle, nullptr);
    // No DisconnectNamedPipe: it would throw away what the client has yet to read.
    CloseHandle(handle);
  }

  void KeepAlive(bool keep) override { SetReferenced(keep); }

 private:
  void OnCompletion(int32_t key) override { listener_->OnWake(key); }

  void OnFlushed(int32_t key) override { Wake(key); }

  void OnShutdown() override {
    while (!ends_.empty()) Close(ends_.begin()->first);
    if (flusher_ != nullptr) flusher_->Stop();
    listener_->OnShutdown();
  }

  End* Find(PipeId pipe) {
    const auto found = ends_.find(pipe);
    return found == ends_.end() ? nullptr : &found->second;
  }

  PipeId Add(End end) {
    do {
      last_id_ = last_id_ == INT32_MAX ? 1 : last_id_ + 1;
    } while (Find(last_id_) != nullptr);
    if (const int error = Attach(end.handle, last_id_); error < 0) {
      CloseHandle(end.handle);
      return error;
    }
    ends_.emplace(last_id_, std::move(end));
    return last_id_;
  }

  Pipes::Listener* listener_;
  Flusher* flusher_ = nullptr;  // Started by the first Drain().
  HANDLE event_ = nullptr;      // For TryRead().
  std::unordered_map<PipeId, End> ends_;
  PipeId last_id_ = 0;
};

}  // namespace

int Pipes::Open(napi_env env, Listener* listener, Pipes** pipes) {
  auto* table = new WindowsPipes(listener);
  const int error = table->Init(env);
  if (error == 0) *pipes = table;
  return error;
}

}  // namespace sockpeek
