#include "saved_config.h"

#include <sys/socket.h>

#include <algorithm>

#include "../../linux/netlink.h"

namespace tapkit {
namespace {

// IFA_PROTO, which older kernel headers lack. Its values 1 to 3 mark the addresses that Linux generated.
constexpr uint16_t kAddressProtocol = 11;

// Address, route and neighbour messages all start with their address family.
bool IsIpv6(const std::string& payload) { return ValueOf<uint8_t>(payload) == AF_INET6; }

// Whether Linux generated the address, either as the link-local address or from a router advertisement.
bool IsAutomatic(std::string_view payload, const Link& link) {
  const auto header = ValueOf<ifaddrmsg>(payload);
  if (header.ifa_family != AF_INET6) return false;
  const std::string_view attributes = AttributesOf<ifaddrmsg>(payload);
  const auto protocol = ValueOf<uint8_t>(Attribute(attributes, kAddressProtocol));
  if (protocol >= 1 && protocol <= 3) return true;
  // Older kernels do not report IFA_PROTO. There, a generated address either has a privacy flag, or has an interface
  // identifier that is derived from the MAC address (RFC 4291, appendix A).
  const auto flags = ValueOf<uint32_t>(Attribute(attributes, IFA_FLAGS));
  if (flags & (IFA_F_TEMPORARY | IFA_F_STABLE_PRIVACY)) return true;
  if (header.ifa_scope != RT_SCOPE_LINK && flags & IFA_F_PERMANENT) return false;
  const std::string bytes = ParseAddress(payload).bytes;
  const std::string& mac = link.hardware_address;
  return bytes.size() == 16 && mac.size() == 6 && bytes.substr(11) == "\xff\xfe" + mac.substr(3);
}

// Calls `visit(hop, offset)` for each next hop of a multipath route. `offset` is the hop's position in `payload`.
template <typename Visitor>
void ForEachHop(std::string_view payload, Visitor visit) {
  for (auto hops = Attribute(AttributesOf<rtmsg>(payload), RTA_MULTIPATH); hops.size() >= sizeof(rtnexthop);) {
    const auto hop = ValueOf<rtnexthop>(hops);
    if (hop.rtnh_len < sizeof hop) break;
    visit(hop, hops.data() - payload.data());
    hops.remove_prefix(std::min<size_t>(RTNH_ALIGN(hop.rtnh_len), hops.size()));
  }
}

// Whether the route goes through the link numbered `index`, and was configured by someone rather than by Linux.
bool IsGivenRoute(std::string_view payload, int index) {
  const auto route = ValueOf<rtmsg>(payload);
  const uint8_t source = route.rtm_protocol;
  if (source == RTPROT_KERNEL || source == RTPROT_RA || source == RTPROT_REDIRECT) return false;
  if (route.rtm_flags & RTM_F_CLONED) return false;
  bool through = ValueOf<int>(Attribute(AttributesOf<rtmsg>(payload), RTA_OIF)) == index;
  ForEachHop(payload, [&](const rtnexthop& hop, size_t) { through |= hop.rtnh_ifindex == index; });
  return through;
}

// Clears the flags of a dumped route that only report its state, such as "link down". Linux refuses them in a request.
std::string WithoutState(std::string_view payload) {
  std::string route(payload);
  auto header = ValueOf<rtmsg>(payload);
  header.rtm_flags &= RTNH_F_ONLINK;
  route.replace(0, sizeof header, reinterpret_cast<const char*>(&header), sizeof header);
  ForEachHop(payload, [&](rtnexthop hop, size_t offset) {
    hop.rtnh_flags &= RTNH_F_ONLINK;
    memcpy(&route[offset], &hop, sizeof hop);
  });
  return route;
}

std::string_view RouteAttribute(std::string_view route, uint16_t type) {
  return Attribute(AttributesOf<rtmsg>(route), type);
}

bool IsSameRoute(std::string_view a, std::string_view b) {
  for (uint16_t type : {RTA_TABLE, RTA_DST, RTA_SRC, RTA_PRIORITY, RTA_GATEWAY, RTA_OIF, RTA_MULTIPATH}) {
    if (RouteAttribute(a, type) != RouteAttribute(b, type)) return false;
  }
  return a.substr(0, sizeof(rtmsg)) == b.substr(0, sizeof(rtmsg));
}

}  // namespace

SavedConfig::SavedConfig(const std::vector<Link>& links, const std::vector<Address>& ours) {
  auto list = [&](Request request, const Request::Reader& reader) {
    if (error_ == 0) error_ = request.Filtered().Send(reader);
  };
  for (const Link& link : links) {
    ifaddrmsg on_link{};
    on_link.ifa_index = link.index;
    list({RTM_GETADDR, NLM_F_DUMP, on_link}, [&](std::string_view payload) {
      if (ValueOf<ifaddrmsg>(payload).ifa_index != on_link.ifa_index || IsAutomatic(payload, link)) return;
      if (&link == &links[0] && std::count(ours.begin(), ours.end(), ParseAddress(payload))) return;
      // Linux lists IPv6 addresses newest first, and IPv4 addresses oldest first. Both are saved oldest first.
      addresses_.emplace(ValueOf<uint8_t>(payload) == AF_INET6 ? addresses_.begin() : addresses_.end(), payload);
    });
    list(Request(RTM_GETROUTE, NLM_F_DUMP, rtmsg{}).Add(RTA_OIF, link.index), [&](std::string_view payload) {
      if (IsGivenRoute(payload, link.index)) routes_.push_back(WithoutState(payload));
    });
    for (uint8_t proxy : {0, NTF_PROXY}) {
      ndmsg kind{};
      kind.ndm_flags = proxy;
      list({RTM_GETNEIGH, NLM_F_DUMP, kind}, [&](std::string_view payload) {
        const auto entry = ValueOf<ndmsg>(payload);
        const bool given = proxy || entry.ndm_state & NUD_PERMANENT || entry.ndm_flags & NTF_EXT_LEARNED;
        if (given && entry.ndm_ifindex == link.index) neighbours_.emplace_back(payload);
      });
    }
  }
  // Direct routes are restored first, because Linux accepts a route through a gateway only if the gateway is reachable.
  std::stable_sort(routes_.begin(), routes_.end(), [](const std::string& a, const std::string& b) {
    auto direct = [](auto& route) {
      return RouteAttribute(route, RTA_GATEWAY).empty() && RouteAttribute(route, RTA_MULTIPATH).empty();
    };
    return direct(a) > direct(b);
  });
}

bool SavedConfig::HasIpv6() const {
  for (const auto* entries : {&addresses_, &routes_, &neighbours_}) {
    if (std::any_of(entries->begin(), entries->end(), IsIpv6)) return true;
  }
  return false;
}

// Every saved entry is added again. Linux answers EEXIST for those that still exist, and that error is ignored.
void SavedConfig::Restore() const {
  for (std::string_view address : addresses_) Request(RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, address).Send();
  // NLM_F_EXCL would refuse this route if another link had a route to the same destination.
  for (std::string_view route : routes_) Request(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_APPEND, route).Send();
  for (std::string_view neighbour : neighbours_) Request(RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_EXCL, neighbour).Send();
}

void SavedConfig::RestoreRouteMetrics(const SavedConfig& now) const {
  for (const std::string& route : routes_) {
    const std::string_view metrics = RouteAttribute(route, RTA_METRICS);
    if (!IsIpv6(route) || metrics.empty()) continue;
    for (std::string_view present : now.routes_) {
      if (!IsSameRoute(route, present) || RouteAttribute(present, RTA_METRICS) == metrics) continue;
      // Delete the route and add it again, because NLM_F_REPLACE could replace another link's route to the same
      // destination.
      if (Request(RTM_DELROUTE, 0, present).Send() != 0) continue;
      Request(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_APPEND, std::string_view(route)).Send();
    }
  }
}

}  // namespace tapkit
