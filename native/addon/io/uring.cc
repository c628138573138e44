#include "uring.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>

namespace tapkit {

// IORING_SETUP_SUBMIT_ALL, _COOP_TASKRUN, _SINGLE_ISSUER and _DEFER_TASKRUN, which older kernel headers lack.
constexpr uint32_t kSetupFlags = 1 << 7 | 1 << 8 | 1 << 12 | 1 << 13;
// IORING_OP_READ and IORING_OP_WRITE, which older kernel headers also lack.
constexpr uint8_t kOpRead = 22;
constexpr uint8_t kOpWrite = 23;

// A file is registered with the ring only once it appears in a batch of this many frames. Registering saves about 5% of
// the cost of a small frame. However, the kernel frees the ring of a dead process some milliseconds late, so a
// registered device that was not closed outlives its process by that long.
constexpr uint32_t kHeavyBatch = 64;
constexpr size_t kMostFiles = 1024;

// The head of the list of this thread's rings. A ring is created, used and destroyed on one thread.
static thread_local Uring* first_of_thread = nullptr;

Uring::Uring() : next_(std::exchange(first_of_thread, this)) {}

Uring::~Uring() {
  ForgetFiles();
  Uring** link = &first_of_thread;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

void Uring::Forget(int fd) {
  for (Uring* ring = first_of_thread; ring != nullptr; ring = ring->next_) {
    if (ring->IsRegistered(fd)) ring->ForgetFiles();
  }
}

void Uring::Unmap::operator()(void* address) const { munmap(address, size); }

int Uring::Map(Mapping& mapping, size_t size, off_t offset) {
  void* address = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, ring_.get(), offset);
  if (address == MAP_FAILED) return -errno;
  mapping = Mapping(address, {size});
  return 0;
}

int Uring::Open() {
  params_.flags = kSetupFlags;
  ring_ = Descriptor(syscall(__NR_io_uring_setup, Batch::kMaxFrames, &params_));
  if (ring_.error()) return ring_.error();
  const size_t size = std::max(params_.sq_off.array + params_.sq_entries * sizeof(uint32_t),
                               params_.cq_off.cqes + params_.cq_entries * sizeof(io_uring_cqe));
  if (int error = Map(rings_, size, IORING_OFF_SQ_RING)) return error;
  if (int error = Map(requests_, params_.sq_entries * sizeof(io_uring_sqe), IORING_OFF_SQES)) return error;
  for (uint32_t index = 0; index < params_.sq_entries; index++) At(params_.sq_off.array)[index] = index;
  return 0;
}

void Uring::ForgetFiles() {
  if (!files_.empty()) syscall(__NR_io_uring_register, ring_.get(), IORING_UNREGISTER_FILES, nullptr, 0);
  files_.clear();
}

void Uring::Register(int fd) {
  if (!may_register_ || static_cast<size_t>(fd) >= kMostFiles || IsRegistered(fd)) return;
  std::vector<int> files = files_;
  ForgetFiles();
  files.resize(std::max<size_t>(files.size(), fd + 1), -1);
  files[fd] = fd;
  may_register_ = syscall(__NR_io_uring_register, ring_.get(), IORING_REGISTER_FILES, files.data(), files.size()) == 0;
  if (may_register_) files_ = std::move(files);
}

static void Describe(io_uring_sqe& request, const Batch::Frame& frame) {
  request = {};
  request.fd = frame.fd;
  request.rw_flags = kNoWait;
  if (frame.message != nullptr) {
    request.opcode = IORING_OP_RECVMSG;
    request.msg_flags = MSG_DONTWAIT;
    request.addr = reinterpret_cast<uintptr_t>(&frame.message->header);
    request.len = 1;
  } else if (frame.count == 1) {
    request.opcode = frame.write() ? kOpWrite : kOpRead;
    request.addr = reinterpret_cast<uintptr_t>(frame.pieces->iov_base);
    request.len = frame.pieces->iov_len;
  } else {
    request.opcode = frame.write() ? IORING_OP_WRITEV : IORING_OP_READV;
    request.addr = reinterpret_cast<uintptr_t>(frame.pieces);
    request.len = frame.count;
  }
}

int Uring::Transfer(Batch& batch, int32_t* results) {
  for (uint32_t index = kHeavyBatch - 1; index < batch.size(); index += kHeavyBatch) Register(batch[index].fd);
  uint32_t tail = *At(params_.sq_off.tail);
  uint32_t left = 0;
  for (uint32_t index = 0; index < batch.size(); index++) {
    // Writes to a UDP socket use sendmmsg instead of the ring. The socket's send buffer can fill, so the writes must
    // stay in order, and chaining them in io_uring costs a seventh of a tunnel's throughput.
    if (batch[index].message != nullptr && batch[index].write()) {
      const uint32_t first = index;
      while (index + 1 < batch.size() && batch[index + 1].Continues(batch[first])) index++;
      batch.Transfer(first, index + 1, results);
      continue;
    }
    left++;
    io_uring_sqe& request = static_cast<io_uring_sqe*>(requests_.get())[tail++ & (params_.sq_entries - 1)];
    Describe(request, batch[index]);
    if (IsRegistered(request.fd)) request.flags = IOSQE_FIXED_FILE;
    if (batch[index].mode & Batch::kOrdered && index + 1 < batch.size() && batch[index + 1].Continues(batch[index])) {
      request.flags |= IOSQE_IO_LINK;
    }
    request.user_data = index;
  }
  __atomic_store_n(At(params_.sq_off.tail), tail, __ATOMIC_RELEASE);

  uint32_t head = *At(params_.cq_off.head);
  while (left > 0) {
    const uint32_t unsent = tail - __atomic_load_n(At(params_.sq_off.head), __ATOMIC_ACQUIRE);
    const int entered = Check(syscall(__NR_io_uring_enter, ring_.get(), unsent, left, IORING_ENTER_GETEVENTS, 0, 0));
    if (entered < 0 && entered != -EINTR && entered != -EAGAIN) return entered;
    for (const uint32_t end = __atomic_load_n(At(params_.cq_off.tail), __ATOMIC_ACQUIRE); head != end; head++, left--) {
      const io_uring_cqe& completion = At<io_uring_cqe>(params_.cq_off.cqes)[head & (params_.cq_entries - 1)];
      results[completion.user_data] = completion.res;
      const Batch::Frame& frame = batch[completion.user_data];
      // JavaScript reads each frame's header next. Prefetching all the headers here overlaps their cache misses.
      if (!frame.write() && completion.res > 0) __builtin_prefetch(frame.pieces->iov_base);
    }
    __atomic_store_n(At(params_.cq_off.head), head, __ATOMIC_RELEASE);
  }
  return 0;
}

}  // namespace tapkit
