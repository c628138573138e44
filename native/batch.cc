#include "batch.h"

#include <poll.h>
#include <sys/syscall.h>

#include <atomic>

#include "descriptor.h"

namespace tapkit {

bool Batch::Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool) {
  size_ = 0;
  if (count > kMaxFrames) return false;
  size_t word = kMaxFrames;
  uint32_t used = 0;
  auto next = [&] { return ReadOnce(table.data[word++]); };
  for (uint32_t frame = 0; frame < count; frame++) {
    if (word + 3 > table.size) return false;
    const int fd = next();
    const uint32_t mode = next();
    const uint32_t pieces = next();
    if (pieces == 0 || pieces > kMaxPieces - used || pieces > (table.size - word) / 2) return false;
    frames_[frame] = {fd, mode, pieces, &pieces_[used]};
    for (uint32_t piece = 0; piece < pieces; piece++) {
      const size_t offset = next();
      const size_t length = next();
      if (offset > pool.size || length > pool.size - offset) return false;
      pieces_[used++] = {pool.data + offset, length};
    }
  }
  size_ = count;
  return true;
}

static int TransferOne(const Batch::Frame& frame) {
  const auto [fd, mode, count, pieces] = frame;
  const bool writing = frame.write();
  if (count > 1) return Check(writing ? writev(fd, pieces, count) : readv(fd, pieces, count));
  return Check(writing ? write(fd, pieces->iov_base, pieces->iov_len) : read(fd, pieces->iov_base, pieces->iov_len));
}

// O_NONBLOCK belongs to every duplicate of a descriptor, so on someone else's it is neither set nor relied on.
static int TransferWithoutWaiting(const Batch::Frame& frame) {
  static std::atomic<bool> has_no_wait = true;
  if (has_no_wait.load(std::memory_order_relaxed)) {
    const long call = frame.write() ? SYS_pwritev2 : SYS_preadv2;
    const int result = Check(syscall(call, frame.fd, frame.pieces, frame.count, -1L, -1L, kNoWait));
    if (result != -EOPNOTSUPP && result != -ENOSYS) return result;
    has_no_wait.store(false, std::memory_order_relaxed);
  }
  pollfd ready{frame.fd, static_cast<short>(frame.write() ? POLLOUT : POLLIN), 0};
  return poll(&ready, 1, 0) > 0 ? TransferOne(frame) : -EAGAIN;
}

void Batch::Transfer(int32_t* results) const {
  int result = 0;
  for (uint32_t index = 0; index < size_; index++) {
    // A device that was empty still is, and no frame may overtake one that found the send buffer full.
    const Frame& frame = frames_[index];
    const bool blocked = result == -EAGAIN && frame.Continues(frames_[index - 1]);
    if (!blocked) result = frame.mode & kMayBlock ? TransferWithoutWaiting(frame) : TransferOne(frame);
    results[index] = result;
  }
}

}  // namespace tapkit
