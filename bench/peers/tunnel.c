// Ethernet in UDP with tapkit's offloads: a TAP with checksum and TCP segmentation offload, UDP_SEGMENT and UDP_GRO,
// vectorised checksums, and no copy of a payload. It segments and coalesces only TCP over IPv4, and uses plain system calls.
#include "tap.h"

#include <arpa/inet.h>
#include <linux/virtio_net.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <stdint.h>
#include <sys/uio.h>

#define ETHERNET 14
#define TCP_AT (ETHERNET + 20)
#define MOST_SEGMENTS 64
#define LONGEST_DATAGRAM 65507
// Reads in one direction before the other gets a turn.
#define BURST 32

// Two bytes in front of the Ethernet header align the rest.
struct headers {
  uint16_t padding, ethernet[7];
  struct iphdr ip;
  struct tcphdr tcp;
  uint8_t options[40];
};

static int tap, udp;

__attribute__((target_clones("avx2", "default"), optimize("O3"))) static uint16_t sum(const void *data, size_t length,
                                                                                       uint32_t initial) {
  const uint8_t *bytes = data;
  uint64_t total = initial;
  uint32_t word;
  for (size_t at = 0; at < length / 4; at++) memcpy(&word, bytes + at * 4, 4), total += word;
  word = 0;
  memcpy(&word, bytes + (length & ~3), length & 3);
  for (total += word; total > 0xffff;) total = (total & 0xffff) + (total >> 16);
  return total;
}

static uint16_t pseudo_sum(const struct iphdr *ip, size_t tcp_length) {
  return sum(&ip->saddr, 8, htons(IPPROTO_TCP) + htons(tcp_length));
}

static void set_ip_length(struct iphdr *ip, size_t length) {
  ip->tot_len = htons(length);
  ip->check = 0;
  ip->check = ~sum(ip, sizeof *ip, 0);
}

static void send_batch(struct iovec *pieces, int count, uint16_t size) {
  union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof size)];
  } control = {.header = {.cmsg_len = CMSG_LEN(sizeof size), .cmsg_level = SOL_UDP, .cmsg_type = UDP_SEGMENT}};
  memcpy(CMSG_DATA(&control.header), &size, sizeof size);
  sendmsg(udp, &(struct msghdr){NULL, 0, pieces, count, &control, sizeof control, 0}, 0);
}

static void cut(const uint8_t *frame, size_t length, size_t size) {
  static struct headers copies[MOST_SEGMENTS];
  struct iovec pieces[2 * MOST_SEGMENTS];
  const size_t start = TCP_AT + (frame[TCP_AT + 12] >> 4) * 4;
  size_t count = 0;
  for (size_t at = start, index = 0; at < length; at += size, index++) {
    const size_t part = length - at < size ? length - at : size;
    const int last = at + part == length;
    struct headers *copy = &copies[count];
    memcpy(copy->ethernet, frame, start);
    copy->ip.id = htons(ntohs(copy->ip.id) + index);
    set_ip_length(&copy->ip, start - ETHERNET + part);
    copy->tcp.seq = htonl(ntohl(copy->tcp.seq) + at - start);
    if (!last) copy->tcp.psh = copy->tcp.fin = 0;
    copy->tcp.check = pseudo_sum(&copy->ip, start - TCP_AT + part);
    copy->tcp.check = ~sum(frame + at, part, sum(&copy->tcp, start - TCP_AT, 0));
    pieces[2 * count] = (struct iovec){copy->ethernet, start};
    pieces[2 * count++ + 1] = (struct iovec){(void *)(frame + at), part};
    if (last || count == MOST_SEGMENTS || (count + 1) * (start + size) > LONGEST_DATAGRAM) {
      send_batch(pieces, 2 * count, start + size);
      count = 0;
    }
  }
}

static int from_tap(void) {
  static struct {
    struct virtio_net_hdr virtio;
    uint8_t frame[FRAME_SIZE];
  } packet;
  const ssize_t length = read(tap, &packet, sizeof packet) - (ssize_t)sizeof packet.virtio;
  if (length <= 0) return 0;
  const struct virtio_net_hdr *virtio = &packet.virtio;
  if (virtio->gso_type != VIRTIO_NET_HDR_GSO_NONE) return cut(packet.frame, length, virtio->gso_size), 1;
  if (virtio->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) {
    const uint16_t checksum = ~sum(packet.frame + virtio->csum_start, length - virtio->csum_start, 0);
    memcpy(packet.frame + virtio->csum_start + virtio->csum_offset, &checksum, sizeof checksum);
  }
  send(udp, packet.frame, length, 0);
  return 1;
}

// Copies the headers of a TCP segment with data and right checksums, and returns their length; or else 0.
static size_t intact_segment(const uint8_t *frame, size_t length, struct headers *copy) {
  if (length <= TCP_AT + 20 || frame[12] != 8 || frame[13] != 0 || frame[ETHERNET] != 0x45) return 0;
  const size_t start = TCP_AT + (frame[TCP_AT + 12] >> 4) * 4;
  if (start >= length) return 0;
  memcpy(copy->ethernet, frame, start);
  if (copy->ip.protocol != IPPROTO_TCP || sum(&copy->ip, sizeof copy->ip, 0) != 0xffff) return 0;
  return sum(frame + TCP_AT, length - TCP_AT, pseudo_sum(&copy->ip, length - TCP_AT)) == 0xffff ? start : 0;
}

// Writes the first frame, merged with those that continue it, and returns the bytes that it has used.
static size_t merge(uint8_t *frames, size_t length, size_t size) {
  struct virtio_net_hdr virtio = {0};
  struct iovec pieces[2 + MOST_SEGMENTS] = {{&virtio, sizeof virtio}, {frames, length < size ? length : size}};
  struct headers head, next;
  const size_t start = length > size ? intact_segment(frames, size, &head) : 0;
  size_t used = pieces[1].iov_len, total = size - start, count = 2;
  for (; start > 0 && used < length && count < MOST_SEGMENTS && head.tcp.th_flags == TH_ACK; count++) {
    const size_t part = length - used < size ? length - used : size;
    if (intact_segment(frames + used, part, &next) != start || memcmp(&head.ip.saddr, &next.ip.saddr, 12) != 0 ||
        ntohl(next.tcp.seq) != (uint32_t)(ntohl(head.tcp.seq) + total) || next.tcp.ack_seq != head.tcp.ack_seq) {
      break;
    }
    head.tcp.th_flags = next.tcp.th_flags;
    pieces[count] = (struct iovec){frames + used + start, part - start};
    total += part - start;
    used += part;
  }
  if (count > 2) {
    set_ip_length(&head.ip, start - ETHERNET + total);
    head.tcp.check = pseudo_sum(&head.ip, start - TCP_AT + total);
    memcpy(frames, head.ethernet, start);
    virtio = (struct virtio_net_hdr){
        VIRTIO_NET_HDR_F_NEEDS_CSUM, VIRTIO_NET_HDR_GSO_TCPV4, start, size - start, TCP_AT, 16};
  }
  return writev(tap, pieces, count) < 0 ? length : used;
}

static int from_udp(void) {
  static uint8_t frames[FRAME_SIZE];
  union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
  } control;
  struct msghdr message = {NULL, 0, &(struct iovec){frames, sizeof frames}, 1, &control, sizeof control, 0};
  const ssize_t length = recvmsg(udp, &message, MSG_DONTWAIT);
  if (length <= 0) return 0;
  int size = length;
  if (message.msg_controllen > 0) memcpy(&size, CMSG_DATA(&control.header), sizeof size);
  for (ssize_t at = 0; at < length;) at += merge(frames + at, length - at, size);
  return 1;
}

int main(int argc, char **argv) {
  if (argc != 4) {
    fprintf(stderr, "usage: %s TAP LOCAL_ADDRESS PEER_ADDRESS\n", argv[0]);
    return 2;
  }
  tap = open_tap(argv[1], TUN_F_CSUM | TUN_F_TSO4);
  udp = must(socket(AF_INET, SOCK_DGRAM, 0), "socket");
  must(setsockopt(udp, SOL_UDP, UDP_GRO, &(int){1}, sizeof(int)), "UDP_GRO");
  must(setsockopt(udp, SOL_SOCKET, SO_RCVBUFFORCE, &(int){4 << 20}, sizeof(int)), "SO_RCVBUFFORCE");
  must(setsockopt(udp, SOL_SOCKET, SO_SNDBUFFORCE, &(int){4 << 20}, sizeof(int)), "SO_SNDBUFFORCE");
  struct sockaddr_in address = {AF_INET, htons(4790), {inet_addr(argv[2])}};
  must(bind(udp, (struct sockaddr *)&address, sizeof address), "bind");
  address.sin_addr.s_addr = inet_addr(argv[3]);
  must(connect(udp, (struct sockaddr *)&address, sizeof address), "connect");
  struct pollfd ready[2] = {{.fd = tap, .events = POLLIN}, {.fd = udp, .events = POLLIN}};
  while (poll(ready, 2, -1) > 0) {
    for (int count = 0; count < BURST && ready[0].revents && from_tap();) count++;
    for (int count = 0; count < BURST && ready[1].revents && from_udp();) count++;
  }
}
