#pragma once

// The records that HostSockets and JavaScript exchange through shared memory. Every field is a 32-bit word, and
// src/linux/SocketTable.ts has the same layout.

#include <netinet/in.h>

#include <cstdint>

namespace tapkit {

struct Endpoint {
  // 4, 6, or 0 for no address.
  uint32_t family;
  // In host order. An IPv4 address is the first.
  uint32_t words[4];
  uint32_t port;
  // The interface of a link-local IPv6 address.
  uint32_t zone;

  bool operator==(const Endpoint& other) const {
    return family == other.family && (family == 0 || __builtin_memcmp(this, &other, sizeof other) == 0);
  }
};

// A range of the pool.
struct Piece {
  uint32_t offset;
  uint32_t length;
};

struct Event {
  uint32_t fd;
  // epoll's bits.
  uint32_t events;
};

// A datagram to send, or one that was received.
struct Datagram {
  uint32_t fd;
  // The payload's length, or a negative errno.
  int32_t result;
  Endpoint remote;
  // Our address that it was sent to, or is to be sent from. Only a socket that was bound to a port reports it.
  Endpoint local;
  uint32_t ttl;
  uint32_t traffic_class;
  // For sending.
  uint32_t dont_fragment;
  // After receiving: how many datagrams Linux has dropped on this socket so far, for want of room.
  uint32_t drops;
  Piece pieces[2];
};

// An ICMP error that came back for a datagram.
struct IcmpError {
  // Where the datagram was going, and who complained.
  Endpoint remote;
  Endpoint offender;
  uint32_t type;
  uint32_t code;
  // The MTU, or the pointer of a parameter problem.
  uint32_t parameter;
};

constexpr uint32_t kMaxEvents = 256;
constexpr uint32_t kMaxStreamPieces = 256;
constexpr uint32_t kMaxDatagrams = 64;

struct SocketTable {
  Endpoint endpoint;
  IcmpError error;
  Event events[kMaxEvents];
  Piece pieces[kMaxStreamPieces];
  Datagram outgoing[kMaxDatagrams];
  Datagram incoming[kMaxDatagrams];
};

// A copy of a record, which JavaScript cannot change after it has been checked.
template <typename Record>
Record Snapshot(const Record& shared) {
  Record copy;
  __builtin_memcpy(&copy, &shared, sizeof copy);
  // Keeps the compiler from reading the original in place of the copy.
  asm volatile("" : : "r"(&copy) : "memory");
  return copy;
}

// A sockaddr_in or a sockaddr_in6, in the space of the latter. For an IPv6 socket, an IPv4 address is mapped.
sockaddr_in6 ToSocketAddress(const Endpoint& endpoint, bool ipv6_socket);

// A mapped address becomes IPv4.
Endpoint ToEndpoint(const sockaddr_in6& address);

}  // namespace tapkit
