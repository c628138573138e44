#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

namespace tapkit {

// RWF_NOWAIT, which not every C library defines. TUN accepts it from Linux 6.4.
constexpr int kNoWait = 8;

// UDP_SEGMENT and UDP_GRO, which not every C library defines.
constexpr int kUdpSegment = 103;
constexpr int kUdpGro = 104;

template <typename T>
struct Span {
  T* data = nullptr;
  size_t size = 0;
};

// Reads a word of shared memory exactly once. Another thread could change the word between a check and a second read.
inline uint32_t ReadOnce(const int32_t& word) { return __atomic_load_n(&word, __ATOMIC_RELAXED); }

// A list of reads and writes, one for each frame. The list is copied out of a table in shared memory, which JavaScript
// can write to at any time, so each word of the table is read once and then checked.
//
// The table consists of 32-bit words. The first kMaxFrames words receive the results: a length or a negative errno for
// each frame. One record for each frame follows. A record holds the file descriptor, the Mode bits, the number of
// pieces, an Envelope if the frame is a message, and then a pool offset and a length for each piece.
class Batch {
 public:
  static constexpr uint32_t kMaxFrames = 512;
  static constexpr uint32_t kMaxPieces = 2048;

  enum Mode : uint32_t {
    // The frame is written. Without this bit, it is read.
    kWrite = 1,
    // The file descriptor may be in blocking mode.
    kMayBlock = 2,
    // The device's send buffer may fill, and no write may then overtake the one that found it full. Plain system calls
    // always keep that order. io_uring keeps it by chaining the requests, which is slower, and the writes after a
    // failed one give -ECANCELED. AIO cannot keep the order, so it leaves these writes to plain system calls.
    kOrdered = 4,
    // The file descriptor is a UDP socket, and the frame is one or more datagrams. These writes always keep their
    // order.
    kMessage = 8,
  };

  // The segment size and the address of a message: its destination for a write, and its source after a read.
  struct Envelope {
    // The length in bytes of each datagram but the last, or 0 for a single datagram. It is -1 after a truncated read.
    int32_t segment_size;
    // For IPv4, this space holds a sockaddr_in.
    sockaddr_in6 address;
  };
  static constexpr size_t kEnvelopeWords = 8;
  static_assert(sizeof(Envelope) == kEnvelopeWords * sizeof(int32_t));

  struct Message {
    msghdr header;
    Envelope envelope;
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    // The position of the envelope in the shared table.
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

  // Copies `count` records from the table, reading each word once. Returns false if any value is out of bounds.
  bool Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool);

  // Transfers the frames in the range [first, end) with plain system calls: one call for each frame of a device, and
  // one for each run of messages on a socket.
  void Transfer(uint32_t first, uint32_t end, int32_t* results);

  // After a transfer, copies the envelope of each received message to the shared table.
  void StoreEnvelopes() const;

  uint32_t size() const { return size_; }
  const Frame& operator[](uint32_t index) const { return frames_[index]; }

 private:
  // Transfers one or more messages of a run, starting at `first`. Returns how many results it has stored.
  uint32_t TransferMessages(uint32_t first, uint32_t end, int32_t* results);

  uint32_t size_ = 0;
  uint32_t message_count_ = 0;
  Frame frames_[kMaxFrames];
  Message messages_[kMaxFrames];
  iovec pieces_[kMaxPieces];
};

}  // namespace tapkit
