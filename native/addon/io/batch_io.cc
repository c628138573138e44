#include "batch_io.h"

#include <iterator>

#include "../arguments.h"

namespace tapkit {

BatchIo::BatchIo(const Napi::CallbackInfo& info) : ObjectWrap(info) {
  Arguments arguments(info);
  pool_ = arguments.Shared<uint8_t>(napi_uint8_array, references_[0]);
  const Span<int32_t> table = arguments.Shared<int32_t>(napi_int32_array, references_[1]);
  if (arguments.Require(table.size > Batch::kMaxFrames, "a table needs room for results and records")) table_ = table;
}

Napi::Value BatchIo::UseUring(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  if (table_.data == nullptr) return Result(info, -EBADF);
  if (uring_ == nullptr) {
    auto uring = std::make_unique<Uring>();
    if (int error = uring->Open()) return Result(info, error);
    uring_ = std::move(uring);
  }
  // Probe the file descriptor with a read of zero bytes, which takes no frame from the device.
  int32_t table[Batch::kMaxFrames + 5] = {};
  table[Batch::kMaxFrames] = fd;
  table[Batch::kMaxFrames + 2] = 1;
  uint8_t nothing;
  batch_.Load({table, std::size(table)}, 1, {&nothing, 0});
  if (int error = TransferByUring(table)) return Result(info, error);
  return Result(info, table[0] == -EAGAIN ? 0 : table[0]);
}

Napi::Value BatchIo::UseAio(const Napi::CallbackInfo& info) {
  if (table_.data == nullptr) return Result(info, -EBADF);
  if (aio_ != nullptr) return Result(info, 0);
  auto aio = std::make_unique<Aio>();
  const int error = aio->Open();
  if (error == 0) aio_ = std::move(aio);
  return Result(info, error);
}

int BatchIo::TransferByUring(int32_t* results) {
  const int error = uring_->Transfer(batch_, results);
  // Destroy the ring after an error, so that requests left in it cannot run later on memory that has been reused.
  if (error) uring_.reset();
  return error;
}

Napi::Value BatchIo::Transfer(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const uint32_t count = arguments.Integer();
  if (!arguments) return {};
  if (table_.data == nullptr) return Result(info, -EBADF);
  if (!batch_.Load(table_, count, pool_)) return Result(info, -EFAULT);
  // For a single frame, a plain system call is cheaper than io_uring or AIO.
  if (count == 1 || (uring_ == nullptr && aio_ == nullptr)) batch_.Transfer(0, count, table_.data);
  else if (uring_ == nullptr) aio_->Transfer(batch_, table_.data);
  else if (int error = TransferByUring(table_.data)) return Result(info, error);
  batch_.StoreEnvelopes();
  return Result(info, 0);
}

Napi::Value BatchIo::Close(const Napi::CallbackInfo&) {
  uring_.reset();
  aio_.reset();
  table_ = {};
  for (auto& reference : references_) reference.Reset();
  return {};
}

Napi::Function BatchIo::Define(Napi::Env env) {
  return DefineClass(env, "BatchIo",
                     {
                         InstanceMethod<&BatchIo::UseUring>("useUring"),
                         InstanceMethod<&BatchIo::UseAio>("useAio"),
                         InstanceMethod<&BatchIo::Transfer>("transfer"),
                         InstanceMethod<&BatchIo::Close>("close"),
                     });
}

}  // namespace tapkit
