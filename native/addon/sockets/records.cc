#include "records.h"

#include <cstring>

namespace tapkit {

sockaddr_in6 ToSocketAddress(const Endpoint& endpoint, bool ipv6_socket) {
  sockaddr_in6 address{};
  if (endpoint.family == 4 && !ipv6_socket) {
    const sockaddr_in ipv4{AF_INET, htons(endpoint.port), {htonl(endpoint.words[0])}, {}};
    memcpy(&address, &ipv4, sizeof ipv4);
    return address;
  }
  const uint32_t mapped[4] = {0, 0, 0xffff, endpoint.words[0]};
  const uint32_t* words = endpoint.family == 4 ? mapped : endpoint.words;
  address.sin6_family = AF_INET6;
  address.sin6_port = htons(endpoint.port);
  address.sin6_scope_id = endpoint.zone;
  for (int index = 0; index < 4; index++) address.sin6_addr.s6_addr32[index] = htonl(words[index]);
  return address;
}

Endpoint ToEndpoint(const sockaddr_in6& address) {
  if (address.sin6_family == AF_INET) {
    sockaddr_in ipv4;
    memcpy(&ipv4, &address, sizeof ipv4);
    return {4, {ntohl(ipv4.sin_addr.s_addr)}, ntohs(ipv4.sin_port), 0};
  }
  if (address.sin6_family != AF_INET6) return {};
  const uint32_t* words = address.sin6_addr.s6_addr32;
  const uint32_t port = ntohs(address.sin6_port);
  if (IN6_IS_ADDR_V4MAPPED(&address.sin6_addr)) return {4, {ntohl(words[3])}, port, 0};
  return {6, {ntohl(words[0]), ntohl(words[1]), ntohl(words[2]), ntohl(words[3])}, port, address.sin6_scope_id};
}

}  // namespace tapkit
