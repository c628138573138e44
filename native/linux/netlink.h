#pragma once

#include <linux/rtnetlink.h>

#include <cstdint>
#include <cstring>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "descriptor.h"

namespace tapkit {

// One netlink request. The kernel queues its reply before send(2) returns, so reading the reply does not block.
class Request {
 public:
  // A callback for each message of the reply. `payload` is the message without its netlink header.
  using Reader = std::function<void(std::string_view payload)>;

  template <typename Body>
  Request(uint16_t type, uint16_t flags, const Body& body) : type_(type), flags_(flags), bytes_(NLMSG_HDRLEN) {
    Append(&body, sizeof body);
  }

  // Builds a request from a complete payload, including its attributes.
  Request(uint16_t type, uint16_t flags, std::string_view payload) : type_(type), flags_(flags), bytes_(NLMSG_HDRLEN) {
    Append(payload.data(), payload.size());
  }

  // Asks the kernel to dump only the entries that match the request. Kernels before Linux 4.20 still dump everything.
  Request& Filtered() {
    filtered_ = true;
    return *this;
  }
  // Sends the request on this socket, and so to that socket's namespace, instead of opening a new socket.
  Request& Through(int socket) {
    through_ = socket;
    return *this;
  }
  Request& Add(uint16_t type, const void* data, size_t size);
  Request& Add(uint16_t type, uint32_t value) { return Add(type, &value, sizeof value); }
  Request& Add(uint16_t type, const std::string& bytes) { return Add(type, bytes.data(), bytes.size()); }
  int Send(const Reader& reader = nullptr);

 private:
  void Append(const void* data, size_t size);

  uint16_t type_;
  uint16_t flags_;
  bool filtered_ = false;
  int through_ = -1;
  std::vector<char> bytes_;
};

// Encodes an attribute as bytes, so that it can be nested in another attribute.
std::string Nested(uint16_t type, const std::string& bytes);

// Returns the value of the attribute `type` in a sequence of attributes, or an empty view if it is absent.
std::string_view Attribute(std::string_view attributes, uint16_t type);

// Returns the attributes that follow a message's fixed header, whose type is `Body`.
template <typename Body>
std::string_view AttributesOf(std::string_view payload) {
  return payload.size() < NLMSG_ALIGN(sizeof(Body)) ? std::string_view() : payload.substr(NLMSG_ALIGN(sizeof(Body)));
}

template <typename T>
T ValueOf(std::string_view bytes, T absent = {}) {
  if (bytes.size() >= sizeof(T)) memcpy(&absent, bytes.data(), sizeof(T));
  return absent;
}

Descriptor OpenNetlink(int flags = 0);

// Opens a non-blocking socket that is subscribed to `groups`, a set of RTMGRP_ bits.
Descriptor OpenEvents(uint32_t groups);

// Opens a socket that receives link changes in this namespace. With CAP_NET_BROADCAST, it also receives those of every
// namespace that has an id in this one.
Descriptor OpenLinkEvents();

// Reads all pending events from an OpenLinkEvents socket, and returns whether a link numbered `index` may have changed.
// If such a link has been deleted or has left a namespace, `gone` is called with the RTM_DELLINK message.
bool DrainLinkEvents(int fd, int index, const Request::Reader& gone);

}  // namespace tapkit
