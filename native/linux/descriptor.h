#pragma once

#include <unistd.h>

#include <cerrno>
#include <utility>

namespace tapkit {

// Converts a system call's result to the addon's convention, in which a failure is a negative errno. JavaScript turns
// that number into an error with a remedy.
inline int Check(long result) { return result < 0 ? -errno : static_cast<int>(result); }

// Owns a file descriptor, and closes it on destruction.
class Descriptor {
 public:
  Descriptor() = default;
  // Takes the result of the call that opened the file descriptor. If that call failed, error() returns its negative
  // errno.
  explicit Descriptor(long result) : fd_(Check(result)) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -EBADF)) {}
  Descriptor& operator=(Descriptor other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }

  int get() const { return fd_; }
  int error() const { return fd_ < 0 ? fd_ : 0; }

 private:
  int fd_ = -EBADF;
};

}  // namespace tapkit
