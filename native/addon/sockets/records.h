#pragma once

// The records that HostSockets and JavaScript exchange through shared memory. Every field is a 32-bit word, and
// src/linux/SocketTable.ts has the same layout.

#include <netinet/in.h>

#include <cstdint>

namespace tapkit {

struct Endpoint {
  // The IP version, 4 or 6, or 0 for no address.
  uint32_t family;
  // The address, as words in host byte order. An IPv4 address uses only the first word.
  uint32_t words[4];
  uint32_t port;
  // The interface index of a link-local IPv6 address.
  uint32_t zone;

  bool operator==(const Endpoint& other) const {
    return family == other.family && (family == 0 || __builtin_memcmp(this, &other, sizeof other) == 0);
  }
};

// A range of bytes in the mbuf pool.
struct Piece {
  uint32_t offset;
  uint32_t length;
};

struct Event {
  uint32_t fd;
  // The event bits that epoll reported.
  uint32_t events;
};

// A datagram to send, or one that was received.
struct Datagram {
  uint32_t fd;
  // The payload's length, or a negative errno.
  int32_t result;
  Endpoint remote;
  // The local address that the datagram was sent to, or is to be sent from. Only a published socket reports it.
  Endpoint local;
  uint32_t ttl;
  uint32_t traffic_class;
  // Whether to set Don't Fragment. It is used only for sending.
  uint32_t dont_fragment;
  // Set after receiving: the total number of datagrams that Linux has dropped because this socket's buffer was full.
  uint32_t drops;
  Piece pieces[2];
};

// An ICMP error that came back for a datagram.
struct IcmpError {
  // The datagram's destination, and the sender of the ICMP error.
  Endpoint remote;
  Endpoint offender;
  uint32_t type;
  uint32_t code;
  // The next hop's MTU for "packet too big", or the pointer for "parameter problem".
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

// Copies a record out of shared memory, so that JavaScript cannot change it after it has been checked.
template <typename Record>
Record Snapshot(const Record& shared) {
  Record copy;
  __builtin_memcpy(&copy, &shared, sizeof copy);
  // Keeps the compiler from reading the original in place of the copy.
  asm volatile("" : : "r"(&copy) : "memory");
  return copy;
}

// Returns a sockaddr_in6, or a sockaddr_in in the same space. For an IPv6 socket, an IPv4 address becomes IPv4-mapped.
sockaddr_in6 ToSocketAddress(const Endpoint& endpoint, bool ipv6_socket);

// Converts a socket address of either family. An IPv4-mapped address becomes a plain IPv4 address.
Endpoint ToEndpoint(const sockaddr_in6& address);

}  // namespace tapkit
