// Echoes through a gateway. Usage: flows serve IPV4 | flows (connect|echo|udp) IPV4 SECONDS | flows hold IPV4 COUNT
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/resource.h>

#include "tap.h"

// Linux takes ever longer to find a free source port for one destination, so there are several.
enum { FIRST_PORT = 7000, PORTS = 8, WINDOW = 32, DATAGRAM = 1400 };
static char buffer[2048];

static int open_socket(int type, const char *address, int port, int serves) {
  const int fd = must(socket(AF_INET, type, 0), "socket");
  const struct sockaddr_in place = {AF_INET, htons(port), {inet_addr(address)}, {0}};
  const struct timeval patience = {.tv_sec = type == SOCK_STREAM ? 10 : 0, .tv_usec = 20000};
  if (!serves) setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  must((serves ? bind : connect)(fd, (const struct sockaddr *)&place, sizeof place), serves ? "bind" : "connect");
  return fd;
}

static void watch(int poller, int fd) {
  must(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}}), "epoll_ctl");
}

static void serve(const char *address) {
  const int poller = epoll_create1(0);
  for (int port = FIRST_PORT; port < FIRST_PORT + PORTS; port++) {
    const int fd = open_socket(SOCK_STREAM, address, port, 1);
    must(listen(fd, 4096), "listen");
    watch(poller, fd);
  }
  const int udp = open_socket(SOCK_DGRAM, address, FIRST_PORT, 1);
  watch(poller, udp);
  puts("ready");
  fflush(stdout);
  for (struct epoll_event event; epoll_wait(poller, &event, 1, -1) == 1;) {
    const int fd = event.data.fd;
    struct sockaddr_in from;
    socklen_t size = sizeof from;
    const long length = fd < udp ? 0 : recvfrom(fd, buffer, sizeof buffer, 0, (struct sockaddr *)&from, &size);
    if (fd < udp) watch(poller, must(accept(fd, NULL, NULL), "accept"));
    else if (fd == udp) sendto(fd, buffer, length, 0, (struct sockaddr *)&from, size);
    else if (length <= 0 || send(fd, buffer, length, MSG_NOSIGNAL) < 0) close(fd);
  }
}

static int echo(int fd) {
  must(write(fd, buffer, 1), "write");
  must(read(fd, buffer, 1) - 1, "no echo");
  return fd;
}

int main(int argc, char **argv) {
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
  if (argc == 3) serve(argv[2]);
  if (argc != 4) return 2;
  const char task = argv[1][0], *address = argv[2];
  const int fd = open_socket(task == 'u' ? SOCK_DGRAM : SOCK_STREAM, address, FIRST_PORT, 0);
  const double start = now();
  long count = 0;
  for (int flying = 0; task == 'h' ? count < atoi(argv[3]) : now() < start + atof(argv[3]) * 1e6; count++) {
    if (task == 'e') echo(fd);
    if (task == 'c' || task == 'h') {
      const int next = echo(open_socket(SOCK_STREAM, address, FIRST_PORT + count % PORTS, 0));
      if (task == 'c') close(next);
    }
    if (task != 'u') continue;
    for (; flying < WINDOW; flying++) send(fd, buffer, DATAGRAM, 0);
    // After a silence, the datagrams in flight count as lost.
    if (recv(fd, buffer, sizeof buffer, 0) > 0) flying--;
    else flying = 0, count--;
  }
  printf("%f\n", count / (now() - start) * 1e6);
  fflush(stdout);
  if (task == 'h') getchar();
}
