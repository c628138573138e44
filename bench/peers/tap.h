// What the benchmark's C programs share.
#pragma once

#include <fcntl.h>
#include <net/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

// A virtio-net header and the largest frame.
#define FRAME_SIZE (68 * 1024)

static inline long must(long result, const char *what) {
  if (result >= 0) return result;
  perror(what);
  exit(1);
}

// In microseconds.
static inline double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e6 + time.tv_nsec / 1e3;
}

// With any offloads, each frame has a virtio-net header.
static inline int open_tap(const char *name, unsigned offloads) {
  const int fd = must(open("/dev/net/tun", O_RDWR | O_NONBLOCK), "/dev/net/tun");
  struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI | (offloads ? IFF_VNET_HDR : 0)};
  strncpy(request.ifr_name, name, IFNAMSIZ - 1);
  must(ioctl(fd, TUNSETIFF, &request), "TUNSETIFF");
  if (offloads) must(ioctl(fd, TUNSETOFFLOAD, offloads), "TUNSETOFFLOAD");
  return fd;
}

// A forwarder's arguments are TAP TAP offload|plain.
static inline void open_taps(int argc, char **argv, struct pollfd taps[2]) {
  if (argc != 4) {
    fprintf(stderr, "usage: %s TAP TAP offload|plain\n", argv[0]);
    exit(2);
  }
  const int offload = strcmp(argv[3], "offload") == 0;
  for (int side = 0; side < 2; side++) {
    const int fd = open_tap(argv[1 + side], offload ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN : 0);
    taps[side] = (struct pollfd){.fd = fd, .events = POLLIN};
  }
}

// Waits for frames. Returns 0 once a device is gone.
static inline int wait_for_frames(struct pollfd taps[2]) {
  return poll(taps, 2, -1) > 0 && !((taps[0].revents | taps[1].revents) & POLLERR);
}
