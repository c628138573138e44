#include <arpa/inet.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netinet/ip_icmp.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

#include <algorithm>
#include <cstdio>
#include <vector>

#include "../../linux/descriptor.h"
#include "load.h"

namespace tapkit {
namespace {

constexpr uint16_t kDiscard = 9, kChargen = 19;
char block[128 * 1024];

long Move(int fd, bool sending) {
  return sending ? send(fd, block, sizeof block, MSG_NOSIGNAL) : recv(fd, block, sizeof block, 0);
}

}  // namespace

void Serve() {
  pollfd listeners[] = {{Listen(SOCK_STREAM, "0.0.0.0", kDiscard), POLLIN, 0},
                        {Listen(SOCK_STREAM, "0.0.0.0", kChargen), POLLIN, 0}};
  signal(SIGCHLD, SIG_IGN);
  puts("{}");
  while (poll(listeners, 2, -1) > 0) {
    const bool sending = listeners[1].revents != 0;
    const Descriptor client(accept(listeners[sending].fd, nullptr, nullptr));
    if (client.error() || fork() != 0) continue;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    while (Move(client.get(), sending) > 0) continue;
    _exit(0);
  }
}

void Stream(const char* address, bool sending, uint32_t time) {
  const int fd = Connect(SOCK_STREAM, 0, address, sending ? kDiscard : kChargen);
  const double start = Now();
  double bytes = 0;
  while (Now() < start + time * 1e3) bytes += Must(Check(Move(fd, sending)), sending ? "send" : "receive");
  int unacknowledged = 0;
  ioctl(fd, SIOCOUTQ, &unacknowledged);
  printf("{\"bytes\":%.0f,\"seconds\":%f}\n", bytes - unacknowledged, (Now() - start) / 1e6);
  // Close with a reset, so that no data of this stream spills into the next measurement.
  const linger none{1, 0};
  setsockopt(fd, SOL_SOCKET, SO_LINGER, &none, sizeof none);
}

void Blast(const char* device, uint32_t time) {
  // 0x88b5 is the EtherType for local experiments.
  unsigned char frame[64] = {2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0xb5};
  const int fd = Must(Check(socket(AF_PACKET, SOCK_RAW, 0)), "open a packet socket");
  sockaddr_ll address{};
  address.sll_family = AF_PACKET;
  address.sll_ifindex = if_nametoindex(device);
  Must(Check(bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address)), "bind");
  iovec piece{frame, sizeof frame};
  mmsghdr messages[64] = {};
  for (mmsghdr& message : messages) {
    message.msg_hdr.msg_iov = &piece;
    message.msg_hdr.msg_iovlen = 1;
  }
  // Errors are ignored, because a full device queue is expected to refuse frames.
  for (const double end = Now() + time * 1e3; Now() < end;) sendmmsg(fd, messages, std::size(messages), 0);
  puts("{}");
}

void RoundTrips(const char* address, uint32_t time, uint32_t pause_microseconds) {
  const int fd = Connect(SOCK_RAW, IPPROTO_ICMP, address, 0);
  const unsigned char request[64] = {ICMP_ECHO, 0, 0xff - ICMP_ECHO, 0xff};
  std::vector<double> times;
  for (const double end = Now() + time * 1e3; times.empty() || Now() < end;) {
    for (const double resume = Now() + pause_microseconds; Now() < resume;) continue;
    const double start = Now();
    Must(Check(send(fd, request, sizeof request, 0)), "send an echo");
    Must(Check(recv(fd, block, sizeof block, 0)), "receive an echo");
    times.push_back(Now() - start);
  }
  std::sort(times.begin(), times.end());
  printf("{\"median\":%.2f,\"p99\":%.2f}\n", times[times.size() / 2], times[times.size() * 99 / 100]);
}

}  // namespace tapkit
