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
    if (word + 3 > table.size) return false;
    const int fd = next();
    const bool write = next() != 0;
    const uint32_t pieces = next();
    if (pieces == 0 || pieces > kMaxPieces - used || pieces > (table.size - word) / 2) return false;
    frames_[frame] = {fd, write, pieces, &pieces_[used]};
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
  const auto [fd, writing, count, pieces] = frame;
  if (count > 1) return Check(writing ? writev(fd, pieces, count) : readv(fd, pieces, count));
  return Check(writing ? write(fd, pieces->iov_base, pieces->iov_len) : read(fd, pieces->iov_base, pieces->iov_len));
}

void Batch::Transfer(int32_t* results) const {
  int result = 0;
  for (uint32_t index = 0; index < size_; index++) {
    // A device that was empty still is, and no frame may overtake one that found the send buffer full.
    const Frame& frame = frames_[index];
    const bool blocked = result == -EAGAIN && frame.fd == frames_[index - 1].fd && frame.write == frames_[index - 1].write;
    if (!blocked) result = TransferOne(frame);
    results[index] = result;
  }
}

}  // namespace tapkit
