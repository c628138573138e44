// tapkit-guest creates and enters namespaces for `tapkit run`, which Node cannot do because it has threads. It also
// serves as the witness of signals. The program has no privilege of its own.
#include <unistd.h>

#include <cstdio>
#include <string_view>

#include "guest.h"

int main(int count, char** arguments) {
  const std::string_view mode = count > 1 ? arguments[1] : "";
  // _exit skips the exit handlers, because the leak sanitizer's handler does not work in another namespace.
  if (mode == "create" && count >= 9 && count % 3 == 0) _exit(tapkit::Create(count - 2, arguments + 2));
  if (mode == "enter" && count >= 7) _exit(tapkit::Enter(arguments + 2));
  if (mode == "resolv" && count == 5) _exit(tapkit::MountAgain(arguments + 2));
  if (mode == "witness" && count == 2) _exit(tapkit::Witness(arguments[0]));
  fputs("This program is a part of tapkit; use `tapkit run`.\n", stderr);
  return 2;
}
