#pragma once

#include <linux/aio_abi.h>

#include "batch.h"

namespace tapkit {

// Runs a batch through Linux's older asynchronous I/O (AIO), which containers often allow when they refuse io_uring. A
// TUN device completes each request inside io_submit, in order, so the kernel holds no pool memory between calls.
class Aio {
 public:
  Aio() = default;
  Aio(const Aio&) = delete;
  Aio& operator=(const Aio&) = delete;
  ~Aio();

  int Open();
  void Transfer(Batch& batch, int32_t* results);

 private:
  // The most requests in one io_submit. Each context counts this much against the system-wide limit fs.aio-max-nr,
  // which is 65,536 by default.
  static constexpr uint32_t kDepth = 128;

  bool Takes(const Batch::Frame& frame) const;
  // Runs the frames in the range [first, end), and returns how many of them io_submit accepted.
  uint32_t Submit(const Batch& batch, uint32_t first, uint32_t end, int32_t* results);
  void Reap(const Batch& batch, uint32_t count, int32_t* results);

  aio_context_t context_ = 0;
  // False once a device has refused RWF_NOWAIT, as TUN does before Linux 6.4.
  bool has_no_wait_ = true;
  iocb requests_[kDepth];
  iocb* pointers_[kDepth];
};

}  // namespace tapkit
