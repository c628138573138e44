#include "netlink.h"

#include <sys/socket.h>

#include <algorithm>

namespace tapkit {

// The largest datagram that the kernel builds for a dump.
constexpr size_t kReceiveSize = 32 * 1024;

Descriptor OpenNetlink(int flags) {
  return Descriptor(socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | flags, NETLINK_ROUTE));
}

// Receives one datagram, and calls `visit(type, payload)` for each message in it.
template <typename Visitor>
static int Receive(int fd, Visitor visit) {
  char buffer[kReceiveSize];
  int size = -EINTR;
  while (size == -EINTR) size = Check(recv(fd, buffer, sizeof buffer, 0));
  if (size < 0) return size;
  for (std::string_view rest(buffer, size); rest.size() >= NLMSG_HDRLEN;) {
    const auto header = ValueOf<nlmsghdr>(rest);
    if (header.nlmsg_len < NLMSG_HDRLEN || header.nlmsg_len > rest.size()) return -EMSGSIZE;
    visit(header.nlmsg_type, rest.substr(NLMSG_HDRLEN, header.nlmsg_len - NLMSG_HDRLEN));
    rest.remove_prefix(std::min<size_t>(NLMSG_ALIGN(header.nlmsg_len), rest.size()));
  }
  return 0;
}

void Request::Append(const void* data, size_t size) {
  const char* bytes = static_cast<const char*>(data);
  bytes_.insert(bytes_.end(), bytes, bytes + size);
  bytes_.resize(NLMSG_ALIGN(bytes_.size()));
}

Request& Request::Add(uint16_t type, const void* data, size_t size) {
  const rtattr header{static_cast<uint16_t>(RTA_LENGTH(size)), type};
  Append(&header, sizeof header);
  Append(data, size);
  return *this;
}

int Request::Send(const Reader& reader) {
  const Descriptor own = through_ < 0 ? OpenNetlink() : Descriptor();
  const int socket = through_ < 0 ? own.get() : through_;
  if (socket < 0) return socket;
  const int on = 1;
  if (filtered_) setsockopt(socket, SOL_NETLINK, NETLINK_GET_STRICT_CHK, &on, sizeof on);
  const uint16_t flags = flags_ | NLM_F_REQUEST | NLM_F_ACK;
  const nlmsghdr header{static_cast<uint32_t>(bytes_.size()), type_, flags, 1, 0};
  memcpy(bytes_.data(), &header, sizeof header);
  if (send(socket, bytes_.data(), bytes_.size(), 0) < 0) return -errno;
  int result = 0;
  for (bool done = false; !done;) {
    const int error = Receive(socket, [&](uint16_t type, std::string_view payload) {
      if (type == NLMSG_ERROR || type == NLMSG_DONE) {
        result = ValueOf<int>(payload);
        done = true;
      } else if (reader) {
        reader(payload);
      }
    });
    if (error) return error;
  }
  return result;
}

std::string Nested(uint16_t type, const std::string& bytes) {
  const rtattr header{static_cast<uint16_t>(RTA_LENGTH(bytes.size())), type};
  std::string attribute = std::string(reinterpret_cast<const char*>(&header), sizeof header) + bytes;
  attribute.resize(RTA_ALIGN(attribute.size()));
  return attribute;
}

std::string_view Attribute(std::string_view attributes, uint16_t type) {
  while (attributes.size() >= sizeof(rtattr)) {
    const auto header = ValueOf<rtattr>(attributes);
    if (header.rta_len < sizeof header || header.rta_len > attributes.size()) break;
    if ((header.rta_type & NLA_TYPE_MASK) == type) {
      return attributes.substr(sizeof header, header.rta_len - sizeof header);
    }
    attributes.remove_prefix(std::min<size_t>(RTA_ALIGN(header.rta_len), attributes.size()));
  }
  return {};
}

Descriptor OpenEvents(uint32_t groups) {
  Descriptor socket = OpenNetlink(SOCK_NONBLOCK);
  if (socket.error()) return socket;
  const sockaddr_nl address{AF_NETLINK, 0, 0, groups};
  if (bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) < 0) return Descriptor(-1);
  return socket;
}

Descriptor OpenLinkEvents() {
  Descriptor socket = OpenEvents(RTMGRP_LINK);
  if (socket.error()) return socket;
  // Also listen to other namespaces. Without the privilege for that, events stop when a device leaves this namespace.
  const int on = 1;
  setsockopt(socket.get(), SOL_NETLINK, NETLINK_LISTEN_ALL_NSID, &on, sizeof on);
  return socket;
}

bool DrainLinkEvents(int fd, int index, const Request::Reader& gone) {
  bool changed = false;
  for (;;) {
    const int error = Receive(fd, [&](uint16_t type, std::string_view payload) {
      if (ValueOf<ifinfomsg>(payload).ifi_index != index) return;
      changed = true;
      if (type == RTM_DELLINK) gone(payload);
    });
    // ENOBUFS means that events were lost.
    if (error == -ENOBUFS) changed = true;
    else if (error) return changed || error != -EAGAIN;
  }
}

}  // namespace tapkit
