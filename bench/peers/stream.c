// One CUBIC stream to a discard service or from a chargen service. Prints the bytes a second that arrived.
// Usage: stream IPV4 send|receive SECONDS
#include <arpa/inet.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>

#include "tap.h"

int main(int argc, char **argv) {
  static char block[128 * 1024];
  if (argc != 4) return 2;
  const int sending = strcmp(argv[2], "send") == 0;
  const int fd = must(socket(AF_INET, SOCK_STREAM, 0), "socket");
  const struct timeval patience = {.tv_sec = 5};
  must(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience), "setsockopt");
  must(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience), "setsockopt");
  must(setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, "cubic", 5), "cubic");
  const struct sockaddr_in peer = {AF_INET, htons(sending ? 9 : 19), {inet_addr(argv[1])}, {0}};
  must(connect(fd, (const struct sockaddr *)&peer, sizeof peer), "connect");
  const double start = now();
  double bytes = 0;
  while (now() < start + atof(argv[3]) * 1e6) {
    bytes += must(sending ? write(fd, block, sizeof block) : read(fd, block, sizeof block), argv[2]);
  }
  int unacknowledged;
  must(ioctl(fd, SIOCOUTQ, &unacknowledged), "SIOCOUTQ");
  printf("%.0f\n", (bytes - unacknowledged) / (now() - start) * 1e6);
}
