#include "link_changes.h"

#include <algorithm>

#include "../../linux/netlink.h"

namespace tapkit {
namespace {

// The minimum MTU of IPv6 (RFC 8200, section 5). Linux disables IPv6 on a link with a smaller MTU.
constexpr uint32_t kLeastIpv6Mtu = 1280;

// Selects which links count as being above a device.
enum class Above {
  // Only stacked links, such as VLANs, which go up and down with the device.
  kStacked,
  // Bridges too. A bridge takes the smallest MTU of its ports, but stays up when they go down.
  kStackedAndBridges,
};

// Lists the device and then the links above it. Each link comes after the link that it is stacked on.
int ListWithUppers(const Link& device, Above above, std::vector<Link>* links) {
  std::vector<Link> others;
  const int error = ForEachLink([&](const Link& link) {
    if (link.index != device.index) others.push_back(link);
  });
  *links = {device};
  for (size_t at = 0; at < links->size(); at++) {
    const int index = (*links)[at].index;
    const int master = above == Above::kStackedAndBridges ? (*links)[at].master : 0;
    auto unrelated = [&](const Link& link) { return link.lower != index && link.index != master; };
    const auto uppers = std::partition(others.begin(), others.end(), unrelated);
    links->insert(links->end(), uppers, others.end());
    others.erase(uppers, others.end());
  }
  return error;
}

}  // namespace

int LinkChanges::SetMtu(const Link& link, uint32_t mtu) {
  if (!borrowed) return SetLinkAttribute(link.index, IFLA_MTU, mtu);
  std::vector<Link> links;
  if (int error = ListWithUppers(link, Above::kStackedAndBridges, &links)) return error;
  const SavedConfig config(links, added_);
  if (config.error()) return config.error();
  if (mtu < kLeastIpv6Mtu && link.mtu >= kLeastIpv6Mtu && config.HasIpv6()) return -EADDRINUSE;
  // If the owner has changed the MTU since our last change, the owner's new value is the one to restore.
  const bool first = !mtu_ || mtu_->ours != link.mtu;
  std::vector<Ipv6Sysctls> sysctls;
  if (first) {
    for (const Link& each : links) sysctls.emplace_back(each.name);
  }
  if (int error = SetLinkAttribute(link.index, IFLA_MTU, mtu)) return error;
  if (first) before_mtu_ = BeforeMtu{links, sysctls, config, mtu};
  before_mtu_->lowest = std::min(before_mtu_->lowest, mtu);
  mtu_ = Change{first ? link.mtu : mtu_->before, mtu};
  return 0;
}

int LinkChanges::SetQueueLength(const Link& link, uint32_t length) {
  if (int error = SetLinkAttribute(link.index, IFLA_TXQLEN, length)) return error;
  const bool first = !queue_length_ || queue_length_->ours != link.queue_length;
  queue_length_ = Change{first ? link.queue_length : queue_length_->before, length};
  return 0;
}

int LinkChanges::BringUp(const Link& link) {
  if (link.up) return 0;
  const int error = SetLinkUp(link.index, true);
  raised_ |= error == 0;
  return error;
}

int LinkChanges::AddAddress(const Link& link, const Address& address) {
  const int error = tapkit::AddAddress(link.index, address);
  if (!error && !std::count(added_.begin(), added_.end(), address)) added_.push_back(address);
  return error;
}

void LinkChanges::Undo(const Link& link) const {
  if (!borrowed) return;
  if (!added_.empty()) UndoAddresses(link);
  if (raised_ && link.up) UndoBringUp(link);
  if (mtu_ && mtu_->ours == link.mtu) UndoMtu(link);
  if (queue_length_ && queue_length_->ours == link.queue_length) {
    SetLinkAttribute(link.index, IFLA_TXQLEN, queue_length_->before);
  }
}

// Removing an IPv4 address also removes the secondary addresses in its subnet, and removing the last address also
// removes the link's routes and neighbours. The owner's configuration is therefore saved first, and restored
// afterwards. A route that depends on one of our addresses cannot be restored.
void LinkChanges::UndoAddresses(const Link& link) const {
  const SavedConfig owners({link}, added_);
  if (owners.error()) return;
  for (auto address = added_.rbegin(); address != added_.rend(); ++address) RemoveAddress(link.index, *address);
  owners.Restore();
}

// A link that goes down loses its IPv6 addresses and its neighbours, which can be restored. It also loses its routes,
// which cannot be added while it is down, so a link to which someone has added routes is left up.
void LinkChanges::UndoBringUp(const Link& link) const {
  std::vector<Link> links;
  if (ListWithUppers(link, Above::kStacked, &links)) return;
  const SavedConfig owners(links, {});
  if (owners.error() || owners.HasRoutes()) return;
  SetLinkUp(link.index, false);
  owners.Restore();
}

void LinkChanges::UndoMtu(const Link& link) const {
  std::vector<Link> links;
  if (ListWithUppers(link, Above::kStackedAndBridges, &links)) return;
  // If IPv6 has been configured since we raised the MTU, going back below 1280 would delete it, so the MTU is left.
  if (mtu_->before < kLeastIpv6Mtu) {
    const SavedConfig owners(links, {});
    if (owners.error() || owners.HasIpv6()) return;
  }
  if (SetLinkAttribute(link.index, IFLA_MTU, mtu_->before)) return;
  const uint32_t lowest = before_mtu_->lowest;
  for (size_t at = 0; at < before_mtu_->links.size(); at++) {
    const Link& then = before_mtu_->links[at];
    const auto now = std::find_if(links.begin(), links.end(), [&](auto& each) { return each.index == then.index; });
    if (now == links.end()) continue;
    // Linux lowers a stacked link's MTU with the device's, but does not raise it again. A bridge follows in both
    // directions.
    if (then.lower != 0 && now->mtu == lowest && then.mtu > lowest) SetLinkAttribute(then.index, IFLA_MTU, then.mtu);
    if (lowest < kLeastIpv6Mtu) before_mtu_->sysctls[at].RestoreAll(now->name);
    else before_mtu_->sysctls[at].RestoreMtu(now->name);
  }
  before_mtu_->config.RestoreRouteMetrics(SavedConfig(links, {}));
}

}  // namespace tapkit
