#include "batch.h"

#include "descriptor.h"

namespace tapkit {

bool Batch::Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool) {
  size_ = 0;
  if (count > kMaxFrames) return false;
  size_t word = kMaxFrames;
  uint32_t used = 0;
  auto next = [&] { return static_cast<uint32_t>(__atomic_load_n(&table.data[word++], __ATOMIC_RELAXED)); };
  for (uint32_t frame = 0; frame < count; frame++) {
    if (word >= table.size) return false;
    const uint32_t pieces = next();
    if (pieces == 0 || pieces > kMaxPieces - used || pieces > (table.size - word) / 2) return false;
    frames_[frame] = {&pieces_[used], pieces};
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

static int TransferOne(int fd, Direction direction, const Batch::Frame& frame) {
  const iovec& first = *frame.pieces;
  if (direction == Direction::kRead) {
    return Check(frame.count == 1 ? read(fd, first.iov_base, first.iov_len) : readv(fd, frame.pieces, frame.count));
  }
  return Check(frame.count == 1 ? write(fd, first.iov_base, first.iov_len) : writev(fd, frame.pieces, frame.count));
}

void Batch::Transfer(int fd, Direction direction, int32_t* results) const {
  int result = 0;
  for (uint32_t index = 0; index < size_; index++) {
    // After a full send buffer, later frames must not overtake the one that was refused.
    const bool stopped = direction == Direction::kRead ? result < 0 : result == -EAGAIN;
    result = stopped ? -EAGAIN : TransferOne(fd, direction, frames_[index]);
    results[index] = result;
  }
}

}  // namespace tapkit
