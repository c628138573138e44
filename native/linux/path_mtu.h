#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "descriptor.h"

namespace tapkit {

// Returns the MTU of the path to `peer`, which is a sockaddr_in or a sockaddr_in6. Linux reports a path's MTU only on a
// connected socket, so this opens a temporary one.
inline int ReadPathMtu(const sockaddr_in6& peer) {
  const Descriptor probe(socket(peer.sin6_family, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (probe.error()) return probe.error();
  if (connect(probe.get(), reinterpret_cast<const sockaddr*>(&peer), sizeof peer) < 0) return -errno;
  const bool ipv4 = peer.sin6_family == AF_INET;
  int mtu = 0;
  socklen_t length = sizeof mtu;
  const int level = ipv4 ? IPPROTO_IP : IPPROTO_IPV6;
  const int error = Check(getsockopt(probe.get(), level, ipv4 ? IP_MTU : IPV6_MTU, &mtu, &length));
  return error ? error : mtu;
}

}  // namespace tapkit
