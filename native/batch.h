#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

namespace tapkit {

template <typename T>
struct Span {
  T* data = nullptr;
  size_t size = 0;
};

// Reads and writes of one frame each, copied out of a table that JavaScript can change at any time.
//
// A table is 32-bit words. The first kMaxFrames take the results: a length or a negative errno for each frame. Behind
// them each frame has a record: its descriptor, 0 to read or 1 to write, its number of pieces, and then an offset into
// the pool and a length for each piece.
class Batch {
 public:
  static constexpr uint32_t kMaxFrames = 512;
  static constexpr uint32_t kMaxPieces = 2048;

  struct Frame {
    int fd;
    bool write;
    uint32_t count;
    const iovec* pieces;
  };

  // Reads each word of `count` records once, and checks it. Returns false if any is out of bounds.
  bool Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool);

  // Moves the frames with one system call each.
  void Transfer(int32_t* results) const;

  uint32_t size() const { return size_; }
  const Frame& operator[](uint32_t index) const { return frames_[index]; }

 private:
  uint32_t size_ = 0;
  Frame frames_[kMaxFrames];
  iovec pieces_[kMaxPieces];
};

}  // namespace tapkit
