// Opens two TAP devices as descriptors 3 and 4, and becomes a command. Usage: hold TAP TAP COMMAND...
#include "tap.h"

int main(int argc, char **argv) {
  if (argc < 4) return 2;
  struct pollfd taps[2];
  open_taps(4, (char *[]){argv[0], argv[1], argv[2], "plain"}, taps);
  for (int side = 0; side < 2; side++) must(fcntl(must(dup2(taps[side].fd, 3 + side), "dup2"), F_SETFL, 0), "fcntl");
  must(execvp(argv[3], argv + 3), argv[3]);
}
