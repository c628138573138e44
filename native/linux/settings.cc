#include "settings.h"

#include <sys/socket.h>

#include <cstddef>

#include "netlink.h"
#include "tun.h"

namespace tapkit {

static std::optional<Link::Tun> ParseTun(std::string_view info) {
  if (Attribute(info, IFLA_INFO_KIND) != std::string_view("tun", sizeof "tun")) return std::nullopt;
  const std::string_view data = Attribute(info, IFLA_INFO_DATA);
  auto byte = [&](uint16_t type) { return ValueOf<uint8_t>(Attribute(data, type)); };
  auto word = [&](uint16_t type) { return ValueOf<uint32_t>(Attribute(data, type)); };
  const int flags = byte(IFLA_TUN_TYPE) | (byte(IFLA_TUN_PI) ? 0 : IFF_NO_PI) |
                    (byte(IFLA_TUN_VNET_HDR) ? IFF_VNET_HDR : 0) | (byte(IFLA_TUN_MULTI_QUEUE) ? IFF_MULTI_QUEUE : 0);
  return Link::Tun{flags, byte(IFLA_TUN_PERSIST) != 0, word(IFLA_TUN_NUM_QUEUES) + word(IFLA_TUN_NUM_DISABLED_QUEUES)};
}

// The statistics structure grows between kernel versions, so only the field tx_dropped is read.
static uint64_t ParseDrops(std::string_view statistics) {
  constexpr size_t kOffset = offsetof(rtnl_link_stats64, tx_dropped);
  return statistics.size() < kOffset ? 0 : ValueOf<uint64_t>(statistics.substr(kOffset));
}

Link ParseLink(std::string_view payload) {
  const auto header = ValueOf<ifinfomsg>(payload);
  auto attribute = [&](uint16_t type) { return Attribute(AttributesOf<ifinfomsg>(payload), type); };
  const std::string_view name = attribute(IFLA_IFNAME);
  Link link;
  link.index = header.ifi_index;
  link.name = name.substr(0, name.find('\0'));
  link.hardware_address = attribute(IFLA_ADDRESS);
  link.up = header.ifi_flags & IFF_UP;
  link.carrier = ValueOf<uint8_t>(attribute(IFLA_CARRIER));
  link.mtu = ValueOf<uint32_t>(attribute(IFLA_MTU));
  link.queue_length = ValueOf<uint32_t>(attribute(IFLA_TXQLEN));
  link.dropped = ParseDrops(attribute(IFLA_STATS64));
  if (attribute(IFLA_LINK_NETNSID).empty()) link.lower = ValueOf<int>(attribute(IFLA_LINK));
  link.master = ValueOf<int>(attribute(IFLA_MASTER));
  link.tun = ParseTun(attribute(IFLA_LINKINFO));
  return link;
}

int ReadLink(const std::string& name, int namespace_id, Link* link) {
  Request request(RTM_GETLINK, 0, ifinfomsg{});
  request.Add(IFLA_IFNAME, name.c_str(), name.size() + 1);
  if (namespace_id != kHere) request.Add(IFLA_TARGET_NETNSID, namespace_id);
  return request.Send([&](std::string_view payload) {
    *link = ParseLink(payload);
    link->namespace_id = namespace_id;
  });
}

int ReadLinkThrough(int netlink, const std::string& name, Link* link) {
  Request request(RTM_GETLINK, 0, ifinfomsg{});
  return request.Add(IFLA_IFNAME, name.c_str(), name.size() + 1).Through(netlink).Send([&](std::string_view payload) {
    *link = ParseLink(payload);
    link->namespace_id = kElsewhere;
  });
}

int ForEachLink(const std::function<void(const Link&)>& visit) {
  return Request(RTM_GETLINK, NLM_F_DUMP, ifinfomsg{}).Send([&](auto payload) { visit(ParseLink(payload)); });
}

int SetLinkUp(int index, bool up) {
  ifinfomsg link{};
  link.ifi_index = index;
  link.ifi_flags = up ? IFF_UP : 0;
  link.ifi_change = IFF_UP;
  return Request(RTM_SETLINK, 0, link).Send();
}

int SetLinkAttribute(int index, uint16_t attribute, uint32_t value) {
  ifinfomsg link{};
  link.ifi_index = index;
  return Request(RTM_SETLINK, 0, link).Add(attribute, value).Send();
}

Address ParseAddress(std::string_view payload) {
  const std::string_view attributes = AttributesOf<ifaddrmsg>(payload);
  // If both attributes are present, IFA_LOCAL is the link's own address and IFA_ADDRESS is the peer's.
  const std::string_view local = Attribute(attributes, IFA_LOCAL);
  return {std::string(local.empty() ? Attribute(attributes, IFA_ADDRESS) : local),
          ValueOf<ifaddrmsg>(payload).ifa_prefixlen};
}

static uint8_t FamilyOf(const Address& address) { return address.bytes.size() == 4 ? AF_INET : AF_INET6; }

static int ChangeAddress(uint16_t type, uint16_t flags, int index, const Address& address) {
  ifaddrmsg header{};
  header.ifa_family = FamilyOf(address);
  header.ifa_index = index;
  header.ifa_prefixlen = address.prefix_length;
  // Duplicate address detection would keep an IPv6 address unusable for a second or two.
  if (header.ifa_family == AF_INET6) header.ifa_flags = IFA_F_NODAD;
  Request request(type, flags, header);
  for (uint16_t kind : {IFA_LOCAL, IFA_ADDRESS}) request.Add(kind, address.bytes.data(), address.bytes.size());
  return request.Send();
}

int AddAddress(int index, const Address& address) {
  return ChangeAddress(RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, index, address);
}

int RemoveAddress(int index, const Address& address) { return ChangeAddress(RTM_DELADDR, 0, index, address); }

int GetAddressState(int index, const Address& address) {
  ifaddrmsg filter{};
  filter.ifa_family = FamilyOf(address);
  int state = -EADDRNOTAVAIL;
  const int error = Request(RTM_GETADDR, NLM_F_DUMP, filter).Send([&](std::string_view payload) {
    const auto found = ValueOf<ifaddrmsg>(payload);
    if (static_cast<int>(found.ifa_index) != index) return;
    if (ParseAddress(payload) == address) state = !(found.ifa_flags & IFA_F_TENTATIVE);
  });
  return error ? error : state;
}

}  // namespace tapkit
