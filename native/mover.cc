#include "mover.h"

#include "arguments.h"

namespace tapkit {

Mover::Mover(const Napi::CallbackInfo& info) : ObjectWrap(info) {
  Arguments arguments(info);
  pool_ = arguments.Shared<uint8_t>(napi_uint8_array, references_[0]);
  const Span<int32_t> table = arguments.Shared<int32_t>(napi_int32_array, references_[1]);
  if (arguments.Require(table.size > Batch::kMaxFrames, "a table needs room for results and records")) table_ = table;
}

Napi::Value Mover::UseUring(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  auto uring = std::make_unique<Uring>();
  const int error = uring->Open(fd);
  if (!error) uring_ = std::move(uring);
  return Result(info, error);
}

Napi::Value Mover::Transfer(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const uint32_t count = arguments.Integer();
  if (!arguments) return {};
  if (table_.data == nullptr) return Result(info, -EBADF);
  if (!batch_.Load(table_, count, pool_)) return Result(info, -EFAULT);
  // For a lone frame, a plain system call is the shorter way.
  if (uring_ == nullptr || count == 1) {
    batch_.Transfer(table_.data);
    return Result(info, 0);
  }
  const int error = uring_->Transfer(batch_, table_.data);
  // Requests that the kernel has not taken must never run later, on memory that has been reused.
  if (error) uring_.reset();
  return Result(info, error);
}

Napi::Value Mover::Close(const Napi::CallbackInfo&) {
  uring_.reset();
  table_ = {};
  for (auto& reference : references_) reference.Reset();
  return {};
}

Napi::Function Mover::Define(Napi::Env env) {
  return DefineClass(env, "Mover",
                     {
                         InstanceMethod<&Mover::UseUring>("useUring"),
                         InstanceMethod<&Mover::Transfer>("transfer"),
                         InstanceMethod<&Mover::Close>("close"),
                     });
}

}  // namespace tapkit
