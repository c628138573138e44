#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

namespace tapkit {

// The namespace id that stands for our own namespace.
constexpr int kHere = -1;
// The namespace id that stands for another namespace which has no id in ours.
constexpr int kElsewhere = -2;

// The settings of a network device, as rtnetlink reports them.
struct Link {
  int index = 0;
  int namespace_id = kHere;
  std::string name;
  std::string hardware_address;
  bool up = false;
  bool carrier = false;
  uint32_t mtu = 0;
  uint32_t queue_length = 0;
  // The number of frames that Linux has dropped while sending on this device (tx_dropped).
  uint64_t dropped = 0;
  // The index of the device that this link is stacked on, as a VLAN is, and the index of the bridge that this link is a
  // port of. Each is 0 if there is none.
  int lower = 0;
  int master = 0;

  struct Tun {
    // The device's TUNSETIFF flags.
    int flags;
    bool persistent;
    // The number of open queues of a multi-queue device. It is 0 for a single-queue device.
    uint32_t queues;
  };
  std::optional<Tun> tun;
};

// Parses the payload of an RTM_NEWLINK or RTM_DELLINK message.
Link ParseLink(std::string_view payload);
int ReadLink(const std::string& name, int namespace_id, Link* link);
// Reads a link in another namespace, through the socket `netlink`, which was opened in that namespace.
int ReadLinkThrough(int netlink, const std::string& name, Link* link);
int ForEachLink(const std::function<void(const Link&)>& visit);

int SetLinkUp(int index, bool up);
int SetLinkAttribute(int index, uint16_t attribute, uint32_t value);

struct Address {
  // The address: 4 bytes for IPv4, or 16 for IPv6.
  std::string bytes;
  uint8_t prefix_length = 0;

  bool operator==(const Address& other) const { return bytes == other.bytes && prefix_length == other.prefix_length; }
};

// Parses the payload of an RTM_NEWADDR message.
Address ParseAddress(std::string_view payload);
int AddAddress(int index, const Address& address);
int RemoveAddress(int index, const Address& address);
// Returns 1 if the link can use the address, 0 while the address is tentative, and -EADDRNOTAVAIL if the link lacks it.
int GetAddressState(int index, const Address& address);

}  // namespace tapkit
