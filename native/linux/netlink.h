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

// One rtnetlink request. The kernel answers these before send returns, so nothing here waits.
class Request {
 public:
  // `payload` is a message without its netlink header.
  using Reader = std::function<void(std::string_view payload)>;

  template <typename Body>
  Request(uint16_t type, uint16_t flags, const Body& body) : type_(type), flags_(flags), bytes_(NLMSG_HDRLEN) {
    Append(&body, sizeof body);
  }

  // `payload` is a whole message's, with its attributes.
  Request(uint16_t type, uint16_t flags, std::string_view payload) : type_(type), flags_(flags), bytes_(NLMSG_HDRLEN) {
    Append(payload.data(), payload.size());
  }

  // Has the kernel list only what matches the request. Before Linux 4.20 it lists everything all the same.
  Request& Filtered() {
    filtered_ = true;
    return *this;
  }
  // Uses this socket, and so its namespace, in place of a new one.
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

// An attribute as bytes, to be put inside another.
std::string Nested(uint16_t type, const std::string& bytes);

// The attribute `type` in a run of attributes; empty if there is none.
std::string_view Attribute(std::string_view attributes, uint16_t type);

// The attributes that follow a message's fixed part.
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

// A non-blocking socket that hears the RTMGRP_ groups.
Descriptor OpenEvents(uint32_t groups);

// A socket that hears of link changes: here, and with CAP_NET_BROADCAST in namespaces that have an id here.
Descriptor OpenLinkEvents();

// Empties that socket. Returns whether a link numbered `index` may have changed. If such a link has left a namespace,
// or been deleted, `gone` gets the message that said so.
bool DrainLinkEvents(int fd, int index, const Request::Reader& gone);

}  // namespace tapkit
