#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

namespace tapkit {

enum class Direction { kRead, kWrite };

template <typename T>
struct Span {
  T* data = nullptr;
  size_t size = 0;
};

// The frames of one read or write, copied out of a table that JavaScript can change at any time.
//
// A table is 32-bit words. The first kMaxFrames take the results: a length or a negative errno for each frame. Behind
// them each frame has a record: its number of pieces, then an offset into the pool and a length for each piece.
class Batch {
 public:
  static constexpr uint32_t kMaxFrames = 64;
  static constexpr uint32_t kMaxPieces = 1024;

  struct Frame {
    const iovec* pieces;
    uint32_t count;
  };

  // Reads each word of `count` records once, and checks it. Returns false if any is out of bounds.
  bool Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool);

  // Moves the frames with one system call each. Reading stops at the first failure.
  void Transfer(int fd, Direction direction, int32_t* results) const;

  uint32_t size() const { return size_; }
  const Frame& operator[](uint32_t index) const { return frames_[index]; }

 private:
  uint32_t size_ = 0;
  Frame frames_[kMaxFrames];
  iovec pieces_[kMaxPieces];
};

}  // namespace tapkit
