// The clock and the IPv4 sockets that all kinds of load share.
#include <arpa/inet.h>
#include <sys/time.h>
#include <time.h>

#include "../../linux/descriptor.h"
#include "load.h"

namespace tapkit {

double Now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e6 + time.tv_nsec / 1e3;
}

int Connect(int type, int protocol, const char* address, uint16_t port) {
  const int fd = Must(Check(socket(AF_INET, type, protocol)), "open a socket");
  const timeval timeout{5, 0};
  for (int option : {SO_RCVTIMEO, SO_SNDTIMEO}) setsockopt(fd, SOL_SOCKET, option, &timeout, sizeof timeout);
  const sockaddr_in peer{AF_INET, htons(port), {inet_addr(address)}, {}};
  Must(Check(connect(fd, reinterpret_cast<const sockaddr*>(&peer), sizeof peer)), "connect");
  return fd;
}

int Listen(int type, const char* address, uint16_t port) {
  const int fd = Must(Check(socket(AF_INET, type, 0)), "open a socket");
  const sockaddr_in local{AF_INET, htons(port), {inet_addr(address)}, {}};
  Must(Check(bind(fd, reinterpret_cast<const sockaddr*>(&local), sizeof local)), "bind");
  if (type == SOCK_STREAM) Must(Check(listen(fd, 4096)), "listen");
  return fd;
}

}  // namespace tapkit
