#pragma once

#include <napi.h>

#include <memory>

#include "aio.h"
#include "batch.h"
#include "uring.h"

namespace tapkit {

// Reads and writes batches of frames between the mbuf pool and devices or UDP sockets, using io_uring, AIO or plain
// system calls. NativeBatchIo in src/linux/addon.ts describes each method.
class BatchIo : public Napi::ObjectWrap<BatchIo> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit BatchIo(const Napi::CallbackInfo& info);

 private:
  Napi::Value UseUring(const Napi::CallbackInfo& info);
  Napi::Value UseAio(const Napi::CallbackInfo& info);
  Napi::Value Transfer(const Napi::CallbackInfo& info);
  Napi::Value Close(const Napi::CallbackInfo& info);
  int TransferByUring(int32_t* results);

  Span<uint8_t> pool_;
  Span<int32_t> table_;
  Napi::Reference<Napi::Value> references_[2];
  std::unique_ptr<Uring> uring_;
  std::unique_ptr<Aio> aio_;
  Batch batch_;
};

}  // namespace tapkit
