// channel.h for JavaScript. lib/addon/channel.ts has the signatures.
#include <cerrno>
#include <cstring>
#include <memory>
#include <utility>
#include <vector>

#include "channel.h"
#include "descriptors.h"
#include "exports.h"
#include "glue.h"
#include "handles.h"

namespace sockpeek {
namespace {

// One environment's channels. JavaScript knows each by its index, so it cannot reach one that is closed.
struct Table {
  std::shared_ptr<OwnedDescriptors> owned;
  std::vector<Channel*> channels;
};

using SharedTable = std::shared_ptr<Table>;

// The channel owns it.
class Bridge final : public Channel::Listener {
 public:
  Bridge(napi_env env, napi_value on_readable, SharedTable table, size_t index)
      : on_readable_(env, on_readable, "sockpeek:channel"), table_(std::move(table)), index_(index) {}

  void OnReadable() override {
    calling_ = true;
    on_readable_(index_);
    calling_ = false;
    if (closed_) delete this;
  }

  void OnShutdown() override {
    table_->channels[index_] = nullptr;
    closed_ = true;
    if (!calling_) delete this;
  }

 private:
  Callback on_readable_;
  const SharedTable table_;
  const size_t index_;
  bool calling_ = false;
  bool closed_ = false;
};

const SharedTable& TableOf(const Napi::CallbackInfo& info) { return *static_cast<SharedTable*>(info.Data()); }

// Reads the arguments of a call whose first one is a channel. Gives nothing if it has thrown.
template <typename... Out>
Channel* ReadChannel(const Napi::CallbackInfo& info, Out*... out) {
  uint32_t index = 0;
  if (!ReadArguments(info, &index, out...)) return nullptr;
  const auto& channels = TableOf(info)->channels;
  Channel* channel = index < channels.size() ? channels[index] : nullptr;
  Expect(info.Env(), channel != nullptr, "Expected an open channel");
  return channel;
}

Napi::Value JsOpenChannel(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  int32_t far_end = -1;
  napi_valuetype type = napi_undefined;
  napi_typeof(env, info[1], &type);
  if (!ReadArguments(info, &far_end) || !Expect(env, type == napi_function, "Expected a function")) return {};

  auto& channels = TableOf(info)->channels;
  size_t index = 0;
  while (index < channels.size() && channels[index] != nullptr) index++;
  if (index == channels.size()) channels.push_back(nullptr);
  auto* bridge = new Bridge(env, info[1], TableOf(info), index);
  Channel** out = &channels[index];
  const int error = far_end < 0 ? Channel::Open(env, bridge, out) : Channel::Join(env, bridge, far_end, out);
  if (error == 0) return Number(env, static_cast<int64_t>(index));
  delete bridge;
  return Number(env, error);
}

Napi::Value JsFarEnd(const Napi::CallbackInfo& info) {
  const Channel* channel = ReadChannel(info);
  return channel == nullptr ? Napi::Value() : Number(info.Env(), channel->FarEnd());
}

// What JavaScript keeps in an Int32Array.
struct DescriptorList {
  uint32_t count;
  int items[Channel::kMaxDescriptors];
};

// Reads the arguments that sending and receiving share.
Channel* ReadTransfer(const Napi::CallbackInfo& info, Bytes* bytes, Bytes* list) {
  uint32_t start = 0;
  uint32_t end = 0;
  Channel* channel = ReadChannel(info, bytes, &start, &end, list);
  if (channel == nullptr || !Expect(info.Env(), start < end && end <= bytes->length, "Expected a range of the bytes") ||
      !Expect(info.Env(), list->length >= sizeof(DescriptorList), "Expected a list of descriptors")) {
    return nullptr;
  }
  *bytes = {bytes->data + start, end - start};
  return channel;
}

Napi::Value JsSend(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  Bytes bytes;
  Bytes memory;
  Channel* channel = ReadTransfer(info, &bytes, &memory);
  if (channel == nullptr) return {};
  DescriptorList list{};
  std::memcpy(&list, memory.data, sizeof list);
  if (!Expect(env, list.count <= Channel::kMaxDescriptors, "Expected fewer descriptors")) return {};
  return Number(env, channel->Send(bytes.data, bytes.length, list.items, list.count));
}

Napi::Value JsReceive(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  Bytes bytes;
  Bytes memory;
  Channel* channel = ReadTransfer(info, &bytes, &memory);
  if (channel == nullptr) return {};
  DescriptorList list{};
  size_t count = 0;
  const Count read = channel->Receive(bytes.data, bytes.length, list.items, &count);
  for (size_t i = 0; i < count; i++) TableOf(info)->owned->Add(list.items[i]);
  list.count = static_cast<uint32_t>(count);
  std::memcpy(memory.data, &list, sizeof list);
  return Number(env, read);
}

Napi::Value JsExchange(const Napi::CallbackInfo& info) {
  uint32_t slot = 0;
  int32_t expected = 0;
  int32_t next = 0;
  Channel* channel = ReadChannel(info, &slot, &expected, &next);
  if (channel == nullptr || !Expect(info.Env(), slot < Channel::kSlots, "Expected a slot")) return {};
  return Number(info.Env(), channel->Exchange(slot, expected, next));
}

Napi::Value JsCloseChannel(const Napi::CallbackInfo& info) {
  if (Channel* channel = ReadChannel(info)) channel->Shut();
  return {};
}

Napi::Value JsOpenOwned(const Napi::CallbackInfo& info) {
  int32_t descriptor = -1;
  if (!ReadArguments(info, &descriptor)) return {};
  OwnedDescriptors& owned = *TableOf(info)->owned;
  if (!owned.Remove(descriptor)) return Number(info.Env(), -EBADF);
  const int error = OpenHandle(info.Env(), info[1], descriptor);
  if (error != 0) owned.Add(descriptor);
  return Number(info.Env(), error);
}

}  // namespace

void ExportChannel(Napi::Env env, Napi::Object exports) {
  auto* table = new SharedTable(std::make_shared<Table>(Table{OwnedDescriptors::Of(env), {}}));
  const auto forget = [](void* shared) { delete static_cast<SharedTable*>(shared); };
  if (napi_add_env_cleanup_hook(env, forget, table) != napi_ok) return forget(table);
  Export<JsOpenChannel>(env, exports, "openChannel", table);
  Export<JsFarEnd>(env, exports, "farEnd", table);
  Export<JsSend>(env, exports, "channelSend", table);
  Export<JsReceive>(env, exports, "channelReceive", table);
  Export<JsExchange>(env, exports, "exchangeSlot", table);
  Export<JsCloseChannel>(env, exports, "closeChannel", table);
  Export<JsOpenOwned>(env, exports, "openOwned", table);
}

}  // namespace sockpeek
