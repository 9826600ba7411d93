#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cstring>

#include "../channel.h"
#include "loop_poll.h"
#include "syscall.h"

namespace sockpeek {
namespace {

using Slot = std::atomic<int32_t>;
static_assert(Slot::is_always_lock_free, "A lock would not be shared between processes");

constexpr size_t kMemorySize = Channel::kSlots * sizeof(Slot);
// The oldest C libraries that Node runs on have neither these names nor memfd_create().
constexpr unsigned kMemoryFlags = 1 | 2;  // MFD_CLOEXEC | MFD_ALLOW_SEALING
constexpr int kAddSeals = 1033;           // F_ADD_SEALS
constexpr int kSealShrink = 2;            // F_SEAL_SHRINK

struct Control {
  alignas(cmsghdr) char bytes[CMSG_SPACE(Channel::kMaxDescriptors * sizeof(int))];
};

class UnixChannel final : public Channel, public LoopPoll {
 public:
  UnixChannel(int near_end, int far_end, Listener* listener)
      : LoopPoll(near_end), far_end_(far_end), listener_(listener) {}

  ~UnixChannel() override {
    if (far_end_ >= 0) close(far_end_);
    if (slots_ != nullptr) munmap(slots_, kMemorySize);
  }

  // The memory's descriptor is the first thing on the channel.
  int SendMemory() {
    const int memory = static_cast<int>(syscall(SYS_memfd_create, "sockpeek", kMemoryFlags));
    if (memory < 0) return -errno;
    const uint8_t byte = 0;
    Count result = ftruncate(memory, kMemorySize) == 0 ? Map(memory) : -errno;
    // A receiver with fewer rights could otherwise crash this process, by cutting the memory off.
    fcntl(memory, kAddSeals, kSealShrink);
    if (result == 0) result = Send(&byte, 1, &memory, 1);
    close(memory);
    return result < 0 ? static_cast<int>(result) : 0;
  }

  int ReceiveMemory() {
    uint8_t byte = 0;
    int descriptors[kMaxDescriptors];
    size_t count = 0;
    Receive(&byte, 1, descriptors, &count);
    const int error = count == 1 ? Map(descriptors[0]) : -EMFILE;
    for (size_t i = 0; i < count; i++) close(descriptors[i]);
    return error;
  }

  // Deletes the channel if it, or the step before it, failed.
  int Finish(napi_env env, int error, Channel** out) {
    if (error == 0) error = Start(env);
    if (error == 0) {
      *out = this;
    } else {
      delete this;
    }
    return error;
  }

  int FarEnd() const override { return far_end_; }

  Count Send(const uint8_t* bytes, size_t length, const int* descriptors, size_t count) override {
    iovec data{const_cast<uint8_t*>(bytes), length};
    Control control{};
    msghdr message{};
    message.msg_iov = &data;
    message.msg_iovlen = 1;
    if (count > 0) {
      message.msg_control = control.bytes;
      message.msg_controllen = CMSG_SPACE(count * sizeof(int));
      auto* header = reinterpret_cast<cmsghdr*>(control.bytes);
      header->cmsg_level = SOL_SOCKET;
      header->cmsg_type = SCM_RIGHTS;
      header->cmsg_len = CMSG_LEN(count * sizeof(int));
      std::memcpy(CMSG_DATA(header), descriptors, count * sizeof(int));
    }
    const Count sent = Syscall([&] { return sendmsg(fd(), &message, MSG_DONTWAIT | MSG_NOSIGNAL); });
    // A user may have only RLIMIT_NOFILE descriptors in flight, over all its processes. That passes, as a full buffer
    // does.
    return sent == -ETOOMANYREFS ? kNothingYet : sent;
  }

  Count Receive(uint8_t* bytes, size_t length, int* descriptors, size_t* count) override {
    iovec data{bytes, length};
    Control control{};
    msghdr message{};
    message.msg_iov = &data;
    message.msg_iovlen = 1;
    message.msg_control = control.bytes;
    message.msg_controllen = sizeof control.bytes;
    const Count read = Syscall([&] { return recvmsg(fd(), &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC); });
    const cmsghdr* header = read > 0 ? CMSG_FIRSTHDR(&message) : nullptr;
    const bool has_rights = header != nullptr && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS;
    *count = has_rights ? (header->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
    if (has_rights) std::memcpy(descriptors, CMSG_DATA(header), *count * sizeof(int));
    return read;
  }

  int32_t Exchange(uint32_t slot, int32_t expected, int32_t next) override {
    slots_[slot].compare_exchange_strong(expected, next);
    return expected;
  }

  void Shut() override {
    if (far_end_ >= 0) {
      // A read that has no room for descriptors closes them.
      uint8_t unread[16 * 1024];
      while (Recv(far_end_, unread, sizeof unread, 0) > 0) {
      }
    }
    Close();
  }

 private:
  int Map(int memory) {
    void* address = mmap(nullptr, kMemorySize, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    if (address == MAP_FAILED) return -errno;
    slots_ = static_cast<Slot*>(address);
    return 0;
  }

  void OnReadable() override { listener_->OnReadable(); }
  void OnShutdown() override { listener_->OnShutdown(); }

  // Only the sender has one. It keeps it so that it can empty the channel of a receiver that is stuck.
  const int far_end_;
  Listener* const listener_;
  Slot* slots_ = nullptr;
};

}  // namespace

int Channel::Open(napi_env env, Listener* listener, Channel** out) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends) != 0) return -errno;
  auto* channel = new UnixChannel(ends[0], ends[1], listener);
  return channel->Finish(env, channel->SendMemory(), out);
}

int Channel::Join(napi_env env, Listener* listener, int far_end, Channel** out) {
  const int copy = fcntl(far_end, F_DUPFD_CLOEXEC, 3);
  if (copy < 0) return -errno;
  auto* channel = new UnixChannel(copy, -1, listener);
  return channel->Finish(env, channel->ReceiveMemory(), out);
}

}  // namespace sockpeek
