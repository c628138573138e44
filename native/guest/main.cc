// tapkit-guest: what Node's threads keep it from doing itself. It has no privilege of its own.
#include <fcntl.h>

#include <cstdio>
#include <string_view>

#include "../descriptor.h"
#include "guest.h"

int tapkit::WriteFile(const char* path, const std::string& text) {
  const Descriptor file(open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0644));
  if (file.error()) return file.error();
  return write(file.get(), text.data(), text.size()) < 0 ? -errno : 0;
}

int main(int count, char** arguments) {
  const std::string_view mode = count > 1 ? arguments[1] : "";
  // Without exit's clean-ups, which a leak checker cannot make in another namespace.
  if (mode == "create" && count >= 5 && count % 3 == 2) _exit(tapkit::Create(count - 2, arguments + 2));
  if (mode == "enter" && count >= 6) _exit(tapkit::Enter(arguments + 2));
  if (mode == "resolv" && count == 5) _exit(tapkit::MountAgain(arguments + 2));
  fputs("This program is a part of tapkit; use `tapkit run`.\n", stderr);
  return 2;
}

// The C library's start-up function got a new version in glibc 2.34. The old one serves a program without global
// constructors as well, and keeps a prebuilt one running wherever the addon does.
#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__)
extern "C" int OldStartMain(void*, long, void*, void*, void*, void*, void*);
__asm__(".symver OldStartMain,__libc_start_main@GLIBC_2.2.5");
extern "C" [[gnu::visibility("hidden")]] int __libc_start_main(void* entry, long count, void* arguments, void* init,
                                                               void* fini, void* loader_fini, void* stack_end) {
  return OldStartMain(entry, count, arguments, init, fini, loader_fini, stack_end);
}
#endif
