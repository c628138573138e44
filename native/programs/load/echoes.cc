// Small echoes over TCP and UDP, which measure a gateway's cost for each connection and each packet.
#include <arpa/inet.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/time.h>

#include <cstdio>

#include "../../linux/descriptor.h"
#include "load.h"

namespace tapkit {
namespace {

// Linux takes ever longer to find a free source port for one destination port, so the server listens on several.
constexpr uint16_t kFirstPort = 7000, kPorts = 8;
constexpr int kDatagramsInFlight = 32, kDatagramBytes = 1400;
char buffer[2048];

void RaiseFileLimit() {
  rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

void Watch(int poller, int fd) {
  epoll_event event{};
  event.events = EPOLLIN;
  event.data.fd = fd;
  Must(Check(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event)), "watch a socket");
}

// Sends one byte, and waits for it to come back. Returns `fd`.
int Echo(int fd) {
  Must(Check(send(fd, buffer, 1, MSG_NOSIGNAL)), "send an echo");
  if (Must(Check(recv(fd, buffer, 1, 0)), "receive an echo") == 0) Must(-EPIPE, "receive an echo");
  return fd;
}

int ConnectAndEcho(const char* address, uint32_t number) {
  return Echo(Connect(SOCK_STREAM, 0, address, kFirstPort + number % kPorts));
}

void PrintRate(uint32_t count, double start) { printf("{\"rate\":%f}\n", count / (Now() - start) * 1e6); }

// Calls `step(count)` for `time` milliseconds, and prints how many of the calls succeeded each second.
template <typename Step>
void Repeat(uint32_t time, Step step) {
  const double start = Now();
  uint32_t count = 0;
  while (Now() < start + time * 1e3) count += step(count);
  PrintRate(count, start);
}

}  // namespace

void ServeEchoes(const char* address) {
  RaiseFileLimit();
  const int poller = Must(Check(epoll_create1(0)), "make an epoll instance");
  for (uint16_t port = kFirstPort; port < kFirstPort + kPorts; port++) Watch(poller, Listen(SOCK_STREAM, address, port));
  // The listeners have lower file descriptors than this one, and the accepted connections have higher ones.
  const int udp = Listen(SOCK_DGRAM, address, kFirstPort);
  Watch(poller, udp);
  puts("{}");
  for (epoll_event event; epoll_wait(poller, &event, 1, -1) == 1;) {
    const int fd = event.data.fd;
    if (fd < udp) {
      Watch(poller, Must(Check(accept(fd, nullptr, nullptr)), "accept"));
      continue;
    }
    sockaddr_in from;
    socklen_t size = sizeof from;
    const long length = recvfrom(fd, buffer, sizeof buffer, 0, reinterpret_cast<sockaddr*>(&from), &size);
    if (fd == udp) sendto(fd, buffer, length, 0, reinterpret_cast<sockaddr*>(&from), size);
    else if (length <= 0 || send(fd, buffer, length, MSG_NOSIGNAL) < 0) close(fd);
  }
}

void ShortConnections(const char* address, uint32_t time) {
  Repeat(time, [&](uint32_t count) { return close(ConnectAndEcho(address, count)) == 0; });
}

void TcpEchoes(const char* address, uint32_t time) {
  const int fd = Connect(SOCK_STREAM, 0, address, kFirstPort);
  Repeat(time, [&](uint32_t) { return Echo(fd) == fd; });
}

void UdpEchoes(const char* address, uint32_t time) {
  const int fd = Connect(SOCK_DGRAM, 0, address, kFirstPort);
  // After this long without an answer, the datagrams in flight count as lost.
  const timeval timeout{0, 20000};
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
  int in_flight = 0;
  Repeat(time, [&](uint32_t) {
    for (; in_flight < kDatagramsInFlight; in_flight++) send(fd, buffer, kDatagramBytes, 0);
    const bool answered = recv(fd, buffer, sizeof buffer, 0) > 0;
    in_flight = answered ? in_flight - 1 : 0;
    return answered;
  });
}

void HoldConnections(const char* address, uint32_t count) {
  RaiseFileLimit();
  const double start = Now();
  for (uint32_t number = 0; number < count; number++) ConnectAndEcho(address, number);
  PrintRate(count, start);
  getchar();
}

}  // namespace tapkit
