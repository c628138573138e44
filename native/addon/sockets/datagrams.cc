// The UDP and ping sockets of HostSockets. None is connected, so each datagram carries its own address and options.
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
// This header must come after time.h, because it needs struct timespec.
#include <linux/errqueue.h>

#include <algorithm>
#include <cstring>

#include "../../linux/path_mtu.h"
#include "host_sockets.h"

namespace tapkit {
namespace {

// The storage that the msghdr of one message points to.
struct Message {
  sockaddr_in6 address;
  iovec ranges[2];
  alignas(cmsghdr) char control[192];

  void Describe(msghdr& header) {
    header = {};
    header.msg_name = &address;
    header.msg_namelen = sizeof address;
    header.msg_iov = ranges;
    header.msg_iovlen = 2;
    header.msg_control = control;
    header.msg_controllen = sizeof control;
  }
};

template <typename Value>
void AddOption(msghdr& header, int level, int type, const Value& value) {
  char* place = static_cast<char*>(header.msg_control) + header.msg_controllen;
  memset(place, 0, CMSG_SPACE(sizeof value));
  auto* option = reinterpret_cast<cmsghdr*>(place);
  option->cmsg_level = level;
  option->cmsg_type = type;
  option->cmsg_len = CMSG_LEN(sizeof value);
  memcpy(CMSG_DATA(option), &value, sizeof value);
  header.msg_controllen += CMSG_SPACE(sizeof value);
}

// Adds a datagram's control messages. They follow the destination's address family, even on an IPv6 socket.
void AddOptions(msghdr& header, const Datagram& datagram) {
  const bool ipv4 = datagram.remote.family == 4;
  const int level = ipv4 ? IPPROTO_IP : IPPROTO_IPV6;
  header.msg_controllen = 0;
  AddOption<int>(header, level, ipv4 ? IP_TTL : IPV6_HOPLIMIT, datagram.ttl);
  if (datagram.traffic_class != 0) AddOption<int>(header, level, ipv4 ? IP_TOS : IPV6_TCLASS, datagram.traffic_class);
  if (datagram.local.family == 4) {
    AddOption(header, level, IP_PKTINFO, in_pktinfo{0, {htonl(datagram.local.words[0])}, {}});
  } else if (datagram.local.family == 6) {
    AddOption(header, level, IPV6_PKTINFO, in6_pktinfo{ToSocketAddress(datagram.local, true).sin6_addr, 0});
  }
}

uint32_t LengthOf(const Datagram& datagram) { return datagram.pieces[0].length + datagram.pieces[1].length; }

// Returns how many datagrams, starting with the first, can be sent as one message with UDP segmentation offload (GSO).
// Those datagrams must have the same length, addresses and options.
uint32_t CountSegments(const Datagram* datagrams, uint32_t count) {
  constexpr uint32_t kLongestSegment = 1472, kLongestMessage = 65'000;
  const Datagram& lead = *datagrams;
  const uint32_t length = LengthOf(lead);
  if (length == 0 || length > kLongestSegment) return 1;
  auto is_alike = [&](const Datagram& other) {
    return LengthOf(other) == length && other.ttl == lead.ttl && other.traffic_class == lead.traffic_class &&
           other.remote == lead.remote && other.local == lead.local;
  };
  const Datagram* end = datagrams + std::min(count, kLongestMessage / length);
  return std::find_if_not(datagrams + 1, end, is_alike) - datagrams;
}

// Calls `visit(option)` for each control message. It avoids CMSG_NXTHDR, which causes compiler warnings with musl.
template <typename Visitor>
void ForEachOption(const msghdr& header, Visitor visit) {
  const char* control = static_cast<const char*>(header.msg_control);
  for (size_t at = 0; at + sizeof(cmsghdr) <= header.msg_controllen;) {
    const auto* option = reinterpret_cast<const cmsghdr*>(control + at);
    if (option->cmsg_len < sizeof(cmsghdr) || option->cmsg_len > header.msg_controllen - at) return;
    visit(option);
    at += CMSG_ALIGN(option->cmsg_len);
  }
}

// Returns the value in a control message. If the message is too short, the missing bytes are zero.
template <typename Value>
Value ValueIn(const cmsghdr* option) {
  Value value{};
  memcpy(&value, CMSG_DATA(option), std::min<size_t>(sizeof value, option->cmsg_len - CMSG_LEN(0)));
  return value;
}

void ReadOption(const cmsghdr* option, Datagram& datagram) {
  auto is = [option](int level, int type) { return option->cmsg_level == level && option->cmsg_type == type; };
  if (is(IPPROTO_IP, IP_TTL) || is(IPPROTO_IPV6, IPV6_HOPLIMIT)) datagram.ttl = ValueIn<int>(option);
  if (is(IPPROTO_IP, IP_TOS)) datagram.traffic_class = ValueIn<uint8_t>(option);
  if (is(IPPROTO_IPV6, IPV6_TCLASS)) datagram.traffic_class = ValueIn<int>(option);
  if (is(SOL_SOCKET, SO_RXQ_OVFL)) datagram.drops = ValueIn<uint32_t>(option);
  // ipi_spec_dst is the local address that a reply should come from, even if the datagram was a broadcast.
  if (is(IPPROTO_IP, IP_PKTINFO)) datagram.local = {4, {ntohl(ValueIn<in_pktinfo>(option).ipi_spec_dst.s_addr)}, 0, 0};
  if (is(IPPROTO_IPV6, IPV6_PKTINFO) && datagram.remote.family == 6) {
    const sockaddr_in6 local{AF_INET6, 0, 0, ValueIn<in6_pktinfo>(option).ipi6_addr, 0};
    if (!IN6_IS_ADDR_MULTICAST(&local.sin6_addr)) datagram.local = ToEndpoint(local);
  }
}

}  // namespace

Napi::Value HostSockets::OpenDatagrams(Info info) {
  Arguments arguments(info);
  const bool ping = arguments.Integer();
  const bool published = arguments.Integer();
  const int buffer_size = arguments.Integer();
  if (!arguments) return {};
  if (table_ == nullptr) return Result(info, -EBADF);
  const Endpoint local = Snapshot(table_->endpoint);
  Socket made;
  made.ipv6 = local.family != 4;
  const int protocol = !ping ? 0 : made.ipv6 ? int{IPPROTO_ICMPV6} : int{IPPROTO_ICMP};
  made.fd = Descriptor(socket(made.ipv6 ? AF_INET6 : AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol));
  if (made.fd.error()) return Result(info, made.fd.error());
  made.Set(SOL_SOCKET, SO_RCVBUF, buffer_size);
  made.Set(SOL_SOCKET, SO_SNDBUF, buffer_size);
  made.Set(SOL_SOCKET, SO_RXQ_OVFL, 1);
  made.segments = !ping && made.Set(IPPROTO_UDP, kUdpSegment, 0) == 0;
  // A published IPv6 socket also accepts IPv4, so it needs the options of both families.
  if (!made.ipv6 || published) {
    for (int name : {IP_RECVERR, IP_RECVTTL, IP_RECVTOS}) made.Set(IPPROTO_IP, name, 1);
    if (published) made.Set(IPPROTO_IP, IP_PKTINFO, 1);
  }
  if (made.ipv6) {
    for (int name : {IPV6_RECVERR, IPV6_RECVHOPLIMIT, IPV6_RECVTCLASS}) made.Set(IPPROTO_IPV6, name, 1);
    if (published) made.Set(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    if (!ping) made.Set(IPPROTO_IPV6, IPV6_V6ONLY, !published);
  }
  const sockaddr_in6 address = ToSocketAddress(local, made.ipv6);
  const int error = Check(bind(made.fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address));
  return Result(info, error ? error : Add(std::move(made), EPOLLIN));
}

// Sends datagrams that share a socket and a Don't Fragment setting. Linux can set that flag only for a whole socket.
void HostSockets::SendRun(Socket& socket, const Datagram* datagrams, uint32_t count, int32_t* results) {
  const bool dont_fragment = datagrams->dont_fragment;
  if (std::exchange(socket.dont_fragment, dont_fragment) != dont_fragment) {
    socket.Set(IPPROTO_IP, IP_MTU_DISCOVER, dont_fragment ? IP_PMTUDISC_DO : IP_PMTUDISC_DONT);
    if (socket.ipv6) socket.Set(IPPROTO_IPV6, IPV6_MTU_DISCOVER, dont_fragment ? IPV6_PMTUDISC_DO : IPV6_PMTUDISC_WANT);
  }
  SendMessages(socket, datagrams, count, socket.segments, results);
}

void HostSockets::SendMessages(Socket& socket, const Datagram* datagrams, uint32_t count, bool segments,
                               int32_t* results) {
  Message messages[kMaxDatagrams];
  mmsghdr headers[kMaxDatagrams];
  iovec ranges[kMaxDatagrams][2];
  // The index of the first datagram of each message, followed by `count`.
  uint32_t starts[kMaxDatagrams + 1] = {};
  uint32_t total = 0;
  for (uint32_t index = 0; index < count; index++) {
    for (int piece : {0, 1}) Resolve(datagrams[index].pieces[piece], &ranges[index][piece]);
    results[index] = LengthOf(datagrams[index]);
  }
  for (uint32_t first = 0; first < count; first = starts[++total]) {
    const Datagram& lead = datagrams[first];
    const uint32_t size = segments ? CountSegments(&lead, count - first) : 1;
    msghdr& header = headers[total].msg_hdr;
    messages[total].address = ToSocketAddress(lead.remote, socket.ipv6);
    messages[total].Describe(header);
    header.msg_iov = ranges[first];
    header.msg_iovlen = 2 * size;
    AddOptions(header, lead);
    if (size > 1) AddOption<uint16_t>(header, IPPROTO_UDP, kUdpSegment, LengthOf(lead));
    starts[total + 1] = first + size;
  }
  bool retried = false;
  for (uint32_t next = 0; next < total;) {
    const int sent = Check(sendmmsg(socket.fd.get(), headers + next, total - next, 0));
    // An ICMP error for an earlier datagram makes one send fail, so a message counts as failed only on the second try.
    if (sent < 0 && !std::exchange(retried, true)) continue;
    retried = false;
    if (sent >= 0) {
      next += sent;
      continue;
    }
    const uint32_t first = starts[next], size = starts[++next] - first;
    // Segmentation fails if the path's MTU is too small or the device lacks checksum offload, so retry without it.
    if (size > 1) SendMessages(socket, datagrams + first, size, false, results + first);
    else results[first] = sent;
  }
}

Napi::Value HostSockets::SendDatagrams(Info info) {
  Arguments arguments(info);
  const uint32_t count = arguments.Integer();
  if (!arguments) return {};
  if (table_ == nullptr) return Result(info, -EBADF);
  if (count > kMaxDatagrams) return Result(info, -EFAULT);
  Datagram datagrams[kMaxDatagrams];
  for (uint32_t index = 0; index < count; index++) {
    const Datagram& datagram = datagrams[index] = Snapshot(table_->outgoing[index]);
    iovec range;
    if (!Resolve(datagram.pieces[0], &range) || !Resolve(datagram.pieces[1], &range)) return Result(info, -EFAULT);
    if (Find(datagram.fd) == nullptr) return Result(info, -EBADF);
  }
  int32_t results[kMaxDatagrams];
  for (uint32_t first = 0, end = 0; first < count; first = end) {
    const Datagram& lead = datagrams[first];
    while (end < count && datagrams[end].fd == lead.fd && datagrams[end].dont_fragment == lead.dont_fragment) end++;
    SendRun(*Find(lead.fd), &lead, end - first, results + first);
  }
  if (count == 1) replies_.Sent(LengthOf(datagrams[0]));
  for (uint32_t index = 0; index < count; index++) table_->outgoing[index].result = results[index];
  return Result(info, 0);
}

Napi::Value HostSockets::ReceiveDatagrams(Info info) {
  Arguments arguments(info);
  const uint32_t count = arguments.Integer();
  return With(info, arguments, [&](Socket& socket) {
    if (count > kMaxDatagrams) return -EFAULT;
    Message messages[kMaxDatagrams];
    mmsghdr headers[kMaxDatagrams];
    for (uint32_t index = 0; index < count; index++) {
      for (int piece : {0, 1}) {
        if (!Resolve(Snapshot(table_->incoming[index].pieces[piece]), &messages[index].ranges[piece])) return -EFAULT;
      }
      messages[index].Describe(headers[index].msg_hdr);
    }
    const int received = Check(recvmmsg(socket.fd.get(), headers, count, 0, nullptr));
    for (int index = 0; index < received; index++) {
      Datagram datagram{};
      datagram.result = headers[index].msg_len;
      datagram.remote = ToEndpoint(messages[index].address);
      ForEachOption(headers[index].msg_hdr, [&](const cmsghdr* option) { ReadOption(option, datagram); });
      table_->incoming[index] = datagram;
    }
    return received;
  });
}

Napi::Value HostSockets::ReceiveError(Info info) {
  Arguments arguments(info);
  const Span<uint8_t> quote = arguments.Bytes();
  return With(info, arguments, [&](Socket& socket) {
    struct Report {
      sock_extended_err error;
      sockaddr_in6 offender;
    };
    // Skip the reports that are not from ICMP. A send that fails locally queues one too, but has already returned its
    // error.
    for (Report report{};; report = {}) {
      Message message{{}, {{quote.data, quote.size}, {}}, {}};
      msghdr header;
      message.Describe(header);
      const int length = Check(recvmsg(socket.fd.get(), &header, MSG_ERRQUEUE));
      if (length < 0) return length;
      ForEachOption(header, [&](const cmsghdr* option) {
        const int wanted = option->cmsg_level == IPPROTO_IP ? IP_RECVERR : IPV6_RECVERR;
        if (option->cmsg_level != SOL_SOCKET && option->cmsg_type == wanted) report = ValueIn<Report>(option);
      });
      const sock_extended_err& error = report.error;
      if (error.ee_origin != SO_EE_ORIGIN_ICMP && error.ee_origin != SO_EE_ORIGIN_ICMP6) continue;
      table_->error = {ToEndpoint(message.address), ToEndpoint(report.offender), error.ee_type, error.ee_code,
                       error.ee_info};
      return length;
    }
  });
}

Napi::Value HostSockets::PathMtu(Info info) {
  if (table_ == nullptr) return Result(info, -EBADF);
  const Endpoint remote = Snapshot(table_->endpoint);
  return Result(info, ReadPathMtu(ToSocketAddress(remote, remote.family != 4)));
}

}  // namespace tapkit
