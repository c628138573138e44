#pragma once

// Stand-ins for calls whose symbols would make a prebuilt addon need a newer glibc or libstdc++ than Node itself does.
// scripts/check-addon.js holds the versions down.

#include <sys/stat.h>

#include "descriptor.h"

namespace tapkit {

// fstat(2) and stat(2), whose symbols date from glibc 2.33.
int StatusOf(int fd, struct stat* status);
int StatusOf(const char* path, struct stat* status);

// F_DUPFD_CLOEXEC. The symbol of fcntl(2) dates from glibc 2.28.
Descriptor Duplicate(int fd);

}  // namespace tapkit
