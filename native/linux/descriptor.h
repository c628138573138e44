#pragma once

#include <unistd.h>

#include <cerrno>
#include <utility>

namespace tapkit {

// Throughout the addon, a failure is a negative errno. JavaScript turns it into an error with a remedy.
inline int Check(long result) { return result < 0 ? -errno : static_cast<int>(result); }

// The one owner of a file descriptor.
class Descriptor {
 public:
  Descriptor() = default;
  // Takes the result of the call that opened it, and keeps that call's error if it failed.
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
