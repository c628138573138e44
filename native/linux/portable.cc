#include "portable.h"

#include <fcntl.h>
#include <sys/syscall.h>

#include <cstdlib>

namespace tapkit {

static int StatusAt(int fd, const char* path, struct stat* status, int flags) {
#if defined(__LP64__) && (defined(__x86_64__) || defined(__aarch64__))
  // On x86-64 and arm64, the C library's struct stat has the same layout as the kernel's.
  return Check(syscall(SYS_newfstatat, fd, path, status, flags));
#else
  return Check(fstatat(fd, path, status, flags));
#endif
}

int StatusOf(int fd, struct stat* status) { return fd < 0 ? -EBADF : StatusAt(fd, "", status, AT_EMPTY_PATH); }

int StatusOf(const char* path, struct stat* status) { return StatusAt(AT_FDCWD, path, status, 0); }

Descriptor Duplicate(int fd) { return Descriptor(syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 3)); }

}  // namespace tapkit

// Defines std::__throw_bad_array_new_length, which GCC 11's containers call and which would require GLIBCXX_3.4.29. The
// addon is built without exceptions, so the library's version would end the process too.
extern "C" [[gnu::visibility("hidden"), noreturn]] void _ZSt28__throw_bad_array_new_lengthv() { abort(); }
