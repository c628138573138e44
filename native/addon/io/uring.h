#pragma once

#include <linux/io_uring.h>

#include <memory>
#include <vector>

#include "../../linux/descriptor.h"
#include "batch.h"

namespace tapkit {

// An io_uring that runs a batch in one system call. No request is left in flight: each uses RWF_NOWAIT or MSG_DONTWAIT,
// and Transfer returns only when all have completed. The kernel therefore holds no pool memory between calls, and a
// device can be closed immediately.
class Uring {
 public:
  Uring();
  Uring(const Uring&) = delete;
  Uring& operator=(const Uring&) = delete;
  ~Uring();

  int Open();
  int Transfer(Batch& batch, int32_t* results);
  // Unregisters a file descriptor that is about to be closed from all of this thread's rings. A registered file would
  // keep its device attached, and would be mistaken for the next file that gets the same number.
  static void Forget(int fd);

 private:
  struct Unmap {
    size_t size;
    void operator()(void* address) const;
  };
  using Mapping = std::unique_ptr<void, Unmap>;

  bool IsRegistered(int fd) const { return static_cast<size_t>(fd) < files_.size() && files_[fd] == fd; }
  void Register(int fd);
  void ForgetFiles();
  int Map(Mapping& mapping, size_t size, off_t offset);
  template <typename T = uint32_t>
  T* At(uint32_t offset) const {
    return reinterpret_cast<T*>(static_cast<char*>(rings_.get()) + offset);
  }

  // The next of this thread's rings.
  Uring* next_;
  Descriptor ring_;
  // A copy of the kernel's table of registered files. Each file descriptor is at its own index, and -1 fills the gaps.
  std::vector<int> files_;
  bool may_register_ = true;
  io_uring_params params_{};
  Mapping rings_{nullptr, {0}};
  Mapping requests_{nullptr, {0}};
};

}  // namespace tapkit
