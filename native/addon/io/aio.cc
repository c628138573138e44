#include "aio.h"

#include <sys/syscall.h>

#include <mutex>
#include <vector>

#include "../../linux/descriptor.h"

namespace tapkit {

// An AIO context's id is the address of its completion ring. Reading that ring directly saves a call of io_getevents.
// No header declares the layout, but libaio and QEMU rely on it, so Linux keeps it stable.
struct CompletionRing {
  static constexpr uint32_t kMagic = 0xa10a10a1;
  uint32_t id, size, head, tail, magic, compatible_features, incompatible_features, header_length;

  const io_event& operator[](uint32_t index) const { return reinterpret_cast<const io_event*>(this + 1)[index]; }
};

// AIO contexts that no thread is using. A context is kept here for the next thread instead of being destroyed, because
// io_destroy would block the event loop for about 30 ms. The number of contexts never exceeds the largest number of
// threads that have used AIO at the same time.
struct SpareContexts {
  std::mutex lock;
  std::vector<aio_context_t> contexts;
};

static SpareContexts& Spares() {
  // The list is never destroyed, because a worker may end after the process's static objects have been destroyed.
  static auto* spares = new SpareContexts;
  return *spares;
}

Aio::~Aio() {
  if (context_ == 0) return;
  const std::lock_guard lock(Spares().lock);
  Spares().contexts.push_back(context_);
}

int Aio::Open() {
  for (uint32_t index = 0; index < kDepth; index++) pointers_[index] = &requests_[index];
  {
    const std::lock_guard lock(Spares().lock);
    if (!Spares().contexts.empty()) {
      context_ = Spares().contexts.back();
      Spares().contexts.pop_back();
      return 0;
    }
  }
  if (int error = Check(syscall(__NR_io_setup, kDepth, &context_))) return error;
  const auto& ring = *reinterpret_cast<const CompletionRing*>(context_);
  if (ring.magic == CompletionRing::kMagic && ring.incompatible_features == 0) return 0;
  // An unknown ring layout means that Linux is being emulated, and an emulator may run the requests in any order.
  syscall(__NR_io_destroy, std::exchange(context_, 0));
  return -EOPNOTSUPP;
}

// Whether AIO can transfer this frame. AIO has no sendmsg or recvmsg, and cannot chain requests to keep their order.
bool Aio::Takes(const Batch::Frame& frame) const {
  return !(frame.mode & (Batch::kMessage | Batch::kOrdered)) && (has_no_wait_ || !(frame.mode & Batch::kMayBlock));
}

void Aio::Transfer(Batch& batch, int32_t* results) {
  for (uint32_t first = 0, end = 0; first < batch.size(); first = end) {
    const bool taken = Takes(batch[first]);
    while (end < batch.size() && Takes(batch[end]) == taken && (!taken || end - first < kDepth)) end++;
    const uint32_t submitted = taken ? Submit(batch, first, end, results) : 0;
    if (submitted > 0) end = first + submitted;
    else batch.Transfer(first, end, results);
  }
}

uint32_t Aio::Submit(const Batch& batch, uint32_t first, uint32_t end, int32_t* results) {
  for (uint32_t index = first; index < end; index++) {
    const Batch::Frame& frame = batch[index];
    iocb& request = requests_[index - first] = {};
    request.aio_data = index;
    request.aio_fildes = frame.fd;
    if (frame.mode & Batch::kMayBlock) request.aio_rw_flags = kNoWait;
    if (frame.count == 1) {
      request.aio_lio_opcode = frame.write() ? IOCB_CMD_PWRITE : IOCB_CMD_PREAD;
      request.aio_buf = reinterpret_cast<uintptr_t>(frame.pieces->iov_base);
      request.aio_nbytes = frame.pieces->iov_len;
    } else {
      request.aio_lio_opcode = frame.write() ? IOCB_CMD_PWRITEV : IOCB_CMD_PREADV;
      request.aio_buf = reinterpret_cast<uintptr_t>(frame.pieces);
      request.aio_nbytes = frame.count;
    }
  }
  const int submitted = Check(syscall(__NR_io_submit, context_, long{end - first}, pointers_));
  if (submitted == -EOPNOTSUPP) has_no_wait_ = false;
  if (submitted <= 0) return 0;
  Reap(batch, submitted, results);
  return submitted;
}

void Aio::Reap(const Batch& batch, uint32_t count, int32_t* results) {
  const auto take = [&](const io_event& event) {
    results[event.data] = event.res;
    const Batch::Frame& frame = batch[event.data];
    // JavaScript reads each frame's header next. Prefetching all the headers here overlaps their cache misses.
    if (!frame.write() && event.res > 0) __builtin_prefetch(frame.pieces->iov_base);
    count--;
  };
  auto& ring = *reinterpret_cast<CompletionRing*>(context_);
  uint32_t head = ring.head;
  for (const uint32_t tail = __atomic_load_n(&ring.tail, __ATOMIC_ACQUIRE); head != tail;) {
    take(ring[head]);
    if (++head == ring.size) head = 0;
  }
  __atomic_store_n(&ring.head, head, __ATOMIC_RELEASE);
  // Wait for any request that is still in flight. That happens only if the file descriptor is not a TUN device.
  for (io_event event; count > 0;) {
    const int got = Check(syscall(__NR_io_getevents, context_, 1L, 1L, &event, nullptr));
    if (got == 1) take(event);
    else if (got != -EINTR) return;
  }
}

}  // namespace tapkit
