#include "links.h"

#include <linux/if_link.h>
#include <net/if.h>
#include <sys/socket.h>

#include "arguments.h"
#include "netlink.h"
#include "tun.h"

namespace tapkit {
namespace {

void DescribeTun(Napi::Env env, Napi::Object link, std::string_view info) {
  if (Attribute(info, IFLA_INFO_KIND) != std::string_view("tun", sizeof "tun")) {
    link["tun"] = env.Null();
    return;
  }
  const std::string_view data = Attribute(info, IFLA_INFO_DATA);
  auto byte = [&](uint16_t type) { return ValueOf<uint8_t>(Attribute(data, type)); };
  auto word = [&](uint16_t type) { return ValueOf<uint32_t>(Attribute(data, type)); };
  Napi::Object tun = Napi::Object::New(env);
  tun["flags"] = byte(IFLA_TUN_TYPE) | (byte(IFLA_TUN_PI) ? 0 : IFF_NO_PI) |
                 (byte(IFLA_TUN_VNET_HDR) ? IFF_VNET_HDR : 0) | (byte(IFLA_TUN_MULTI_QUEUE) ? IFF_MULTI_QUEUE : 0);
  tun["persistent"] = byte(IFLA_TUN_PERSIST) != 0;
  tun["queues"] = word(IFLA_TUN_NUM_QUEUES) + word(IFLA_TUN_NUM_DISABLED_QUEUES);
  link["tun"] = tun;
}

// The statistics grow with the kernel, so only the one field is read.
uint64_t DropsOf(std::string_view attributes) {
  constexpr size_t kOffset = offsetof(rtnl_link_stats64, tx_dropped);
  const std::string_view statistics = Attribute(attributes, IFLA_STATS64);
  return statistics.size() < kOffset ? 0 : ValueOf<uint64_t>(statistics.substr(kOffset));
}

// getLink(name, namespaceId): the id is -1 for this namespace.
Napi::Value GetLink(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const std::string name = arguments.Name();
  const int namespace_id = arguments.Integer();
  if (!arguments) return {};
  Request request(RTM_GETLINK, 0, ifinfomsg{});
  request.Add(IFLA_IFNAME, name.c_str(), name.size() + 1);
  if (namespace_id >= 0) request.Add(IFLA_TARGET_NETNSID, namespace_id);
  Napi::Object link = Napi::Object::New(info.Env());
  const int error = request.Send([&](std::string_view payload) {
    const auto header = ValueOf<ifinfomsg>(payload);
    const std::string_view attributes = AttributesOf<ifinfomsg>(payload);
    link["index"] = header.ifi_index;
    link["up"] = (header.ifi_flags & IFF_UP) != 0;
    link["mtu"] = ValueOf<uint32_t>(Attribute(attributes, IFLA_MTU));
    link["queueLength"] = ValueOf<uint32_t>(Attribute(attributes, IFLA_TXQLEN));
    link["dropped"] = static_cast<double>(DropsOf(attributes));
    DescribeTun(info.Env(), link, Attribute(attributes, IFLA_LINKINFO));
  });
  return error ? Result(info, error) : link;
}

// setLinkUp(index, up)
Napi::Value SetLinkUp(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  ifinfomsg link{};
  link.ifi_index = arguments.Integer();
  link.ifi_flags = arguments.Integer() ? IFF_UP : 0;
  link.ifi_change = IFF_UP;
  return arguments ? Result(info, Request(RTM_SETLINK, 0, link).Send()) : Napi::Value();
}

// (index, value)
template <uint16_t kAttribute>
Napi::Value SetLinkAttribute(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  ifinfomsg link{};
  link.ifi_index = arguments.Integer();
  const int value = arguments.Integer();
  return arguments ? Result(info, Request(RTM_SETLINK, 0, link).Add(kAttribute, value).Send()) : Napi::Value();
}

struct Address {
  ifaddrmsg header{};
  std::string_view bytes;

  // (index, addressBytes, prefixLength)
  explicit Address(Arguments& arguments) {
    header.ifa_index = arguments.Integer();
    const Span<uint8_t> address = arguments.Bytes();
    header.ifa_prefixlen = arguments.Integer();
    header.ifa_family = address.size == 4 ? AF_INET : AF_INET6;
    if (arguments.Require(address.size == 4 || address.size == 16, "expected 4 or 16 address bytes")) {
      bytes = {reinterpret_cast<const char*>(address.data), address.size};
    }
  }
};

template <uint16_t kType, uint16_t kFlags>
Napi::Value ChangeAddress(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  Address address(arguments);
  if (!arguments) return {};
  // Duplicate detection would keep an IPv6 address unusable for a second or two.
  if (address.header.ifa_family == AF_INET6) address.header.ifa_flags = IFA_F_NODAD;
  Request request(kType, kFlags, address.header);
  for (uint16_t type : {IFA_LOCAL, IFA_ADDRESS}) request.Add(type, address.bytes.data(), address.bytes.size());
  return Result(info, request.Send());
}

// 1 if the link has the address and can use it, 0 while it is tentative, and else -EADDRNOTAVAIL.
Napi::Value GetAddressState(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const Address address(arguments);
  if (!arguments) return {};
  ifaddrmsg filter{};
  filter.ifa_family = address.header.ifa_family;
  int state = -EADDRNOTAVAIL;
  const int error = Request(RTM_GETADDR, NLM_F_DUMP, filter).Send([&](std::string_view payload) {
    const auto found = ValueOf<ifaddrmsg>(payload);
    if (found.ifa_index != address.header.ifa_index || found.ifa_prefixlen != address.header.ifa_prefixlen) return;
    const uint16_t local = found.ifa_family == AF_INET ? IFA_LOCAL : IFA_ADDRESS;
    if (Attribute(AttributesOf<ifaddrmsg>(payload), local) == address.bytes) state = !(found.ifa_flags & IFA_F_TENTATIVE);
  });
  return Result(info, error ? error : state);
}

}  // namespace

void ExportLinks(Napi::Env env, Napi::Object exports) {
  exports["getLink"] = Napi::Function::New<GetLink>(env);
  exports["setLinkUp"] = Napi::Function::New<SetLinkUp>(env);
  exports["setLinkMtu"] = Napi::Function::New<SetLinkAttribute<IFLA_MTU>>(env);
  exports["setLinkQueueLength"] = Napi::Function::New<SetLinkAttribute<IFLA_TXQLEN>>(env);
  exports["moveLink"] = Napi::Function::New<SetLinkAttribute<IFLA_NET_NS_PID>>(env);
  exports["addAddress"] = Napi::Function::New<ChangeAddress<RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL>>(env);
  exports["removeAddress"] = Napi::Function::New<ChangeAddress<RTM_DELADDR, 0>>(env);
  exports["getAddressState"] = Napi::Function::New<GetAddressState>(env);
}

}  // namespace tapkit
