#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

namespace tapkit {

// RWF_NOWAIT, which not every C library defines. TUN accepts it from Linux 6.4.
constexpr int kNoWait = 8;

// UDP_SEGMENT and UDP_GRO, likewise.
constexpr int kUdpSegment = 103;
constexpr int kUdpGro = 104;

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
// them each frame has a record: its descriptor, its Mode bits, its number of pieces, an Envelope if it is a message,
// and then an offset into the pool and a length for each piece.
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
    // always holds. With io_uring it costs time, and the writes behind any that fails give -ECANCELED. AIO cannot keep
    // that order, and leaves such writes to system calls.
    kOrdered = 4,
    // The descriptor is a UDP socket, and the frame one or more datagrams. Such writes always keep their order.
    kMessage = 8,
  };

  // Where a message goes, or after a read where it came from.
  struct Envelope {
    // The length of each datagram but the last; 0 if there is only one, and after a read -1 if it did not fit.
    int32_t segment_size;
    // Or a sockaddr_in.
    sockaddr_in6 address;
  };
  static constexpr size_t kEnvelopeWords = 8;
  static_assert(sizeof(Envelope) == kEnvelopeWords * sizeof(int32_t));

  struct Message {
    msghdr header;
    Envelope envelope;
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    // The envelope's place in the table.
    int32_t* words;
  };

  struct Frame {
    int fd;
    uint32_t mode;
    uint32_t count;
    const iovec* pieces;
    // Null unless the mode has kMessage.
    Message* message;

    bool write() const { return mode & kWrite; }
    bool Continues(const Frame& before) const { return fd == before.fd && mode == before.mode; }
  };

  // Reads each word of `count` records once, and checks it. Returns false if any is out of bounds.
  bool Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool);

  // Moves the frames from `first` to before `end` with plain system calls: one for each frame of a device, and one for
  // each run of a socket's messages.
  void Transfer(uint32_t first, uint32_t end, int32_t* results);

  // After a transfer, fills in the envelope of each message that was read.
  void StoreEnvelopes() const;

  uint32_t size() const { return size_; }
  const Frame& operator[](uint32_t index) const { return frames_[index]; }

 private:
  // Moves one or more messages of a run, from `first` on, and returns how many results it has stored.
  uint32_t TransferMessages(uint32_t first, uint32_t end, int32_t* results);

  uint32_t size_ = 0;
  uint32_t message_count_ = 0;
  Frame frames_[kMaxFrames];
  Message messages_[kMaxFrames];
  iovec pieces_[kMaxPieces];
};

}  // namespace tapkit
