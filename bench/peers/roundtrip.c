// Times ICMP echoes, one at a time, and prints percentiles in microseconds. Usage: roundtrip IPV4 COUNT PAUSE_US
// ping(8) rounds each time to a microsecond, which is a large part of one.
#include <arpa/inet.h>
#include <netinet/ip_icmp.h>

#include "tap.h"

#define LONGEST_SECONDS 10

static int compare(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  const int most = atoi(argv[2]);
  const int fd = must(socket(AF_INET, SOCK_RAW, IPPROTO_ICMP), "socket");
  const struct sockaddr_in peer = {.sin_family = AF_INET, .sin_addr.s_addr = inet_addr(argv[1])};
  const struct timeval patience = {.tv_sec = 2};
  must(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience), "setsockopt");
  must(connect(fd, (const struct sockaddr *)&peer, sizeof peer), "connect");
  const unsigned char request[64] = {ICMP_ECHO, 0, 0xff - ICMP_ECHO, 0xff};
  char reply[128];
  double *times = calloc(most, sizeof *times);
  int count = 0;
  for (const double end = now() + LONGEST_SECONDS * 1e6; count < most && now() < end; count++) {
    for (const double resume = now() + atof(argv[3]); now() < resume;) continue;
    const double start = now();
    must(send(fd, request, sizeof request, 0), "send");
    must(recv(fd, reply, sizeof reply, 0), "no reply");
    times[count] = now() - start;
  }
  qsort(times, count, sizeof *times, compare);
  printf("{\"median\":%.2f,\"p99\":%.2f}\n", times[count / 2], times[count * 99 / 100]);
}
