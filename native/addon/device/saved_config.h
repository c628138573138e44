#pragma once

#include <string>
#include <vector>

#include "../../linux/settings.h"

namespace tapkit {

// A snapshot of the addresses, routes and permanent neighbours that someone has configured on a set of links. Linux
// deletes these as a side effect of other changes, so they are saved before such a change and restored after it.
// Entries that Linux generates by itself are left out, since it generates them again.
class SavedConfig {
 public:
  // Saves the configuration of `links`, except for the addresses in `ours`, which tapkit added to the first link.
  SavedConfig(const std::vector<Link>& links, const std::vector<Address>& ours);

  // A negative errno if the snapshot is incomplete, and otherwise 0.
  int error() const { return error_; }
  bool HasRoutes() const { return !routes_.empty(); }
  bool HasIpv6() const;

  // Adds back every saved entry that is missing. Entries that Linux refuses are skipped.
  void Restore() const;
  // Restores the metrics of the saved IPv6 routes that are still in `now`. Linux rewrites the MTU metric of such a
  // route when the MTU of its link changes.
  void RestoreRouteMetrics(const SavedConfig& now) const;

 private:
  int error_ = 0;
  // Each entry is the payload of the netlink message that listed it. Sending the same payload adds the entry again.
  std::vector<std::string> addresses_;
  std::vector<std::string> routes_;
  std::vector<std::string> neighbours_;
};

}  // namespace tapkit
