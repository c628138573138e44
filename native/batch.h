#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

namespace tapkit {

// RWF_NOWAIT, which not every C library defines. TUN accepts it from Linux 6.4.
constexpr int kNoWait = 8;

template <typename T>
struct Span {
  T* data = nullptr;
  size_t size = 0;
};

// For a word of shared memory, which another thread may change between two reads.
inline uint32_t ReadOnce(const int32_t& word) { return __atomic_load_n(&word, __ATOMIC_RELAXED); }

// Reads and writes of one frame each, copied out of a table that JavaScript can change at any time.
//
// A table is 32-bit words. The first kMaxFrames take the results: a length or a negative errno for each frame. Behind
// them each frame has a record: its descriptor, its Mode bits, its number of pieces, and then an offset into the
// pool and a length for each piece.
class Batch {
 public:
  static constexpr uint32_t kMaxFrames = 512;
  static constexpr uint32_t kMaxPieces = 2048;

  enum Mode : uint32_t {
    // Without it, a read.
    kWrite = 1,
    // The descriptor may lack O_NONBLOCK.
    kMayBlock = 2,
    // The device's send buffer may fill, and no frame may then overtake one that found it full. With system calls that
    // always holds. With io_uring it costs time, and the writes behind any that fails give -ECANCELED.
    kOrdered = 4,
  };

  struct Frame {
    int fd;
    uint32_t mode;
    uint32_t count;
    const iovec* pieces;

    bool write() const { return mode & kWrite; }
    bool Continues(const Frame& before) const { return fd == before.fd && mode == before.mode; }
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
