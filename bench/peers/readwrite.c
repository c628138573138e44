// The baseline: poll, then read and write one frame at a time.
#include "tap.h"

// Frames in one direction before the other gets a turn.
#define BURST 32

int main(int argc, char **argv) {
  static char frame[FRAME_SIZE];
  struct pollfd taps[2];
  open_taps(argc, argv, taps);
  while (wait_for_frames(taps)) {
    for (int side = 0; side < 2; side++) {
      for (int count = 0; count < BURST && (taps[side].revents & POLLIN); count++) {
        const ssize_t length = read(taps[side].fd, frame, sizeof frame);
        if (length <= 0 || write(taps[!side].fd, frame, length) < 0) break;
      }
    }
  }
}
