#include "portable.h"

#include <fcntl.h>
#include <sys/syscall.h>

#include <cstdlib>

namespace tapkit {

static int StatusAt(int fd, const char* path, struct stat* status, int flags) {
#if defined(__LP64__) && (defined(__x86_64__) || defined(__aarch64__))
  // On these two, the C library's struct stat is the kernel's.
  return Check(syscall(SYS_newfstatat, fd, path, status, flags));
#else
  return Check(fstatat(fd, path, status, flags));
#endif
}

int StatusOf(int fd, struct stat* status) { return fd < 0 ? -EBADF : StatusAt(fd, "", status, AT_EMPTY_PATH); }

int StatusOf(const char* path, struct stat* status) { return StatusAt(AT_FDCWD, path, status, 0); }

Descriptor Duplicate(int fd) { return Descriptor(syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 3)); }

}  // namespace tapkit

// std::__throw_bad_array_new_length, which GCC 11's containers call and which dates from GLIBCXX_3.4.29. The addon is
// built without exceptions, so the library's own would end the process too.
extern "C" [[gnu::visibility("hidden"), noreturn]] void _ZSt28__throw_bad_array_new_lengthv() { abort(); }
