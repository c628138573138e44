#include "batch.h"

#include <poll.h>
#include <sys/syscall.h>

#include <atomic>
#include <cstring>

#include "../../linux/descriptor.h"

namespace tapkit {

static void Prepare(Batch::Message& message, int32_t* words, bool writing, iovec* pieces, uint32_t count) {
  message = {};
  message.words = words;
  msghdr& header = message.header;
  header.msg_name = &message.envelope.address;
  header.msg_namelen = sizeof message.envelope.address;
  header.msg_iov = pieces;
  header.msg_iovlen = count;
  header.msg_control = message.control;
  header.msg_controllen = sizeof message.control;
  if (!writing) return;
  uint32_t copy[Batch::kEnvelopeWords];
  for (size_t word = 0; word < Batch::kEnvelopeWords; word++) copy[word] = ReadOnce(words[word]);
  memcpy(&message.envelope, copy, sizeof copy);
  const uint16_t size = message.envelope.segment_size;
  cmsghdr* option = CMSG_FIRSTHDR(&header);
  option->cmsg_level = IPPROTO_UDP;
  option->cmsg_type = kUdpSegment;
  option->cmsg_len = CMSG_LEN(sizeof size);
  memcpy(CMSG_DATA(option), &size, sizeof size);
  if (size == 0) header.msg_controllen = 0;
}

void Batch::StoreEnvelopes() const {
  for (uint32_t index = 0; message_count_ > 0 && index < size_; index++) {
    const Message* message = frames_[index].message;
    if (message == nullptr || frames_[index].write()) continue;
    Envelope envelope = message->envelope;
    const cmsghdr* option = CMSG_FIRSTHDR(&message->header);
    if (option != nullptr && option->cmsg_level == IPPROTO_UDP && option->cmsg_type == kUdpGro) {
      memcpy(&envelope.segment_size, CMSG_DATA(option), sizeof envelope.segment_size);
    }
    if (message->header.msg_flags & MSG_TRUNC) envelope.segment_size = -1;
    memcpy(message->words, &envelope, sizeof envelope);
  }
}

bool Batch::Load(Span<int32_t> table, uint32_t count, Span<uint8_t> pool) {
  size_ = message_count_ = 0;
  if (count > kMaxFrames) return false;
  size_t word = kMaxFrames;
  uint32_t used = 0;
  auto next = [&] { return ReadOnce(table.data[word++]); };
  for (uint32_t frame = 0; frame < count; frame++) {
    if (word + 3 > table.size) return false;
    const int fd = next();
    const uint32_t mode = next();
    const uint32_t pieces = next();
    if (pieces == 0 || pieces > kMaxPieces - used) return false;
    Message* message = nullptr;
    if (mode & kMessage) {
      if (word + kEnvelopeWords > table.size) return false;
      message = &messages_[message_count_++];
      Prepare(*message, &table.data[word], mode & kWrite, &pieces_[used], pieces);
      word += kEnvelopeWords;
    }
    if (pieces > (table.size - word) / 2) return false;
    frames_[frame] = {fd, mode, pieces, &pieces_[used], message};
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
  const int fd = frame.fd;
  const uint32_t count = frame.count;
  const iovec* pieces = frame.pieces;
  const bool writing = frame.write();
  if (count > 1) return Check(writing ? writev(fd, pieces, count) : readv(fd, pieces, count));
  return Check(writing ? write(fd, pieces->iov_base, pieces->iov_len) : read(fd, pieces->iov_base, pieces->iov_len));
}

// Transfers a frame on a file descriptor that someone else owns. All duplicates of a descriptor share O_NONBLOCK, so
// that flag is neither set nor relied on. This uses RWF_NOWAIT, or calls poll first on kernels that refuse RWF_NOWAIT.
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

uint32_t Batch::TransferMessages(uint32_t first, uint32_t end, int32_t* results) {
  constexpr uint32_t kMostMessages = 128;
  const Frame& frame = frames_[first];
  mmsghdr run[kMostMessages];
  uint32_t count = 0;
  for (; count < kMostMessages && first + count < end && frames_[first + count].Continues(frame); count++) {
    run[count].msg_hdr = frames_[first + count].message->header;
  }
  const int moved = Check(frame.write() ? syscall(__NR_sendmmsg, frame.fd, run, count, MSG_DONTWAIT)
                                        : syscall(__NR_recvmmsg, frame.fd, run, count, MSG_DONTWAIT, nullptr));
  if (moved <= 0) {
    results[first] = moved;
    return 1;
  }
  for (int index = 0; index < moved; index++) {
    frames_[first + index].message->header = run[index].msg_hdr;
    results[first + index] = run[index].msg_len;
  }
  // Linux does not report why it transferred fewer messages than requested. After a write, the next call returns the
  // error. After a read, the socket is taken to be empty.
  if (frame.write() || static_cast<uint32_t>(moved) == count) return moved;
  results[first + moved] = -EAGAIN;
  return moved + 1;
}

void Batch::Transfer(uint32_t first, uint32_t end, int32_t* results) {
  for (uint32_t index = first; index < end;) {
    const Frame& frame = frames_[index];
    // After EAGAIN, the rest of the run gets EAGAIN without a system call. Further reads would find the device empty
    // too, and a write must not overtake the one that found the send buffer full.
    if (index > first && results[index - 1] == -EAGAIN && frame.Continues(frames_[index - 1])) results[index++] = -EAGAIN;
    else if (frame.message != nullptr) index += TransferMessages(index, end, results);
    else results[index++] = frame.mode & kMayBlock ? TransferWithoutWaiting(frame) : TransferOne(frame);
  }
}

}  // namespace tapkit
