#pragma once

// Replacements for calls whose symbols would make a prebuilt addon need a newer glibc or libstdc++ than Node itself
// does. scripts/check-addon.js checks the symbol versions.

#include <sys/stat.h>

#include "descriptor.h"

namespace tapkit {

// These replace fstat(2) and stat(2), whose symbols require glibc 2.33.
int StatusOf(int fd, struct stat* status);
int StatusOf(const char* path, struct stat* status);

// Duplicates a file descriptor with F_DUPFD_CLOEXEC. It avoids the symbol of fcntl(2), which requires glibc 2.28.
Descriptor Duplicate(int fd);

}  // namespace tapkit
