#include "../acceptor.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <utility>

#include "../descriptors.h"
#include "loop_poll.h"
#include "syscall.h"

namespace sockpeek {
namespace {

class BatchAcceptor final : public Acceptor, public LoopPoll {
 public:
  BatchAcceptor(int socket, std::shared_ptr<OwnedDescriptors> owned, Listener* listener)
      : LoopPoll(socket), owned_(std::move(owned)), listener_(listener) {
    TakeSpare();
  }

  ~BatchAcceptor() override { DropSpare(); }

  void Resume() override {
    TakeSpare();
    SetPolling(true);
  }

  void KeepAlive(bool keep) override { SetReferenced(keep); }
  void Close() override { LoopPoll::Close(); }

 private:
  // Established connections get a turn after this many. What is left keeps the socket readable.
  static constexpr int kBatch = 64;

  int Accept() const {
    return static_cast<int>(Syscall([&] { return accept4(fd(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC); }));
  }

  // These belong to one connection, which has failed while it was queued.
  static bool CostsOneConnection(int error) {
    return error == -ECONNABORTED || error == -EPROTO || error == -ENETDOWN || error == -ENETUNREACH ||
           error == -EHOSTDOWN || error == -EHOSTUNREACH || error == -ENONET;
  }

  void OnReadable() override {
    for (int i = 0; i < kBatch && listener_ != nullptr; i++) {
      int result = Accept();
      if (result >= 0) {
        owned_->Add(result);
        listener_->OnAccepted(result);
        continue;
      }
      // The kernel looks for a free descriptor before it looks for a connection, so there may be none to shed.
      if (result == -EMFILE || result == -ENFILE) result = Shed(result);
      if (result == kNothingYet) return;
      if (result >= 0 || CostsOneConnection(result)) continue;
      SetPolling(false);
      return listener_->OnAccepted(result);
    }
  }

  // With no descriptor left, the client is told so at once, as libuv does it, and not left in the queue.
  int Shed(int error) {
    if (spare_ < 0) return error;
    DropSpare();
    const int shed = Accept();
    if (shed >= 0) close(shed);
    TakeSpare();
    return shed;
  }

  void TakeSpare() {
    if (spare_ < 0) spare_ = eventfd(0, EFD_CLOEXEC);
  }

  void DropSpare() {
    if (spare_ >= 0) close(std::exchange(spare_, -1));
  }

  void OnShutdown() override {
    DropSpare();
    std::exchange(listener_, nullptr)->OnShutdown();
  }

  const std::shared_ptr<OwnedDescriptors> owned_;
  Listener* listener_;
  int spare_ = -1;
};

}  // namespace

int Acceptor::Open(napi_env env, int socket, int backlog, Listener* listener, Acceptor** acceptor) {
  if (listen(socket, backlog) != 0) return -errno;
  const int copy = fcntl(socket, F_DUPFD_CLOEXEC, 3);
  if (copy < 0) return -errno;
  auto* opened = new BatchAcceptor(copy, OwnedDescriptors::Of(env), listener);
  if (const int error = opened->Start(env); error < 0) {
    delete opened;
    return error;
  }
  *acceptor = opened;
  return 0;
}

}  // namespace sockpeek
