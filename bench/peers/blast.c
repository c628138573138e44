// Sends 64-byte frames, as fast as one core can, for a bounded time. Usage: blast DEVICE SECONDS
#define _GNU_SOURCE
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "tap.h"

#define BATCH 64

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  // From the benchmark's first host to its second, with the EtherType for local experiments.
  unsigned char frame[64] = {2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0xb5};
  const int fd = must(socket(AF_PACKET, SOCK_RAW, 0), "socket");
  const struct sockaddr_ll address = {.sll_family = AF_PACKET, .sll_ifindex = if_nametoindex(argv[1])};
  must(bind(fd, (const struct sockaddr *)&address, sizeof address), "bind");
  struct iovec piece = {frame, sizeof frame};
  struct mmsghdr messages[BATCH];
  for (int index = 0; index < BATCH; index++) {
    messages[index] = (struct mmsghdr){.msg_hdr = {.msg_iov = &piece, .msg_iovlen = 1}};
  }
  // A full device queue refuses frames, which is expected.
  for (const double end = now() + atof(argv[2]) * 1e6; now() < end;) sendmmsg(fd, messages, BATCH, 0);
}
