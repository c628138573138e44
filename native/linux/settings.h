#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

namespace tapkit {

// The namespace id that stands for our own namespace.
constexpr int kHere = -1;
// And for another that has no id here.
constexpr int kElsewhere = -2;

// What rtnetlink tells of a network device.
struct Link {
  int index = 0;
  int namespace_id = kHere;
  std::string name;
  std::string hardware_address;
  bool up = false;
  bool carrier = false;
  uint32_t mtu = 0;
  uint32_t queue_length = 0;
  // Frames that were dropped on their way out of Linux.
  uint64_t dropped = 0;
  // The indexes of the device that it is stacked on, as a VLAN is, and of the bridge that it is a port of; or 0.
  int lower = 0;
  int master = 0;

  struct Tun {
    // TUNSETIFF's.
    int flags;
    bool persistent;
    // How many are open, if it is a multi-queue device.
    uint32_t queues;
  };
  std::optional<Tun> tun;
};

// `payload` is that of an RTM_NEWLINK or RTM_DELLINK message.
Link ParseLink(std::string_view payload);
int ReadLink(const std::string& name, int namespace_id, Link* link);
// `netlink` is a socket from the link's namespace, which is not ours.
int ReadLinkThrough(int netlink, const std::string& name, Link* link);
int ForEachLink(const std::function<void(const Link&)>& visit);

int SetLinkUp(int index, bool up);
int SetLinkAttribute(int index, uint16_t attribute, uint32_t value);

struct Address {
  // 4 or 16 of them.
  std::string bytes;
  uint8_t prefix_length = 0;

  bool operator==(const Address& other) const { return bytes == other.bytes && prefix_length == other.prefix_length; }
};

// `payload` is that of an RTM_NEWADDR message.
Address ParseAddress(std::string_view payload);
int AddAddress(int index, const Address& address);
int RemoveAddress(int index, const Address& address);
// 1 if the link has the address and can use it, 0 while it is tentative, and else -EADDRNOTAVAIL.
int GetAddressState(int index, const Address& address);

}  // namespace tapkit
