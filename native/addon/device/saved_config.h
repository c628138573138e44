#pragma once

#include <string>
#include <vector>

#include "../../linux/settings.h"

namespace tapkit {

// The addresses, routes and permanent neighbours that someone has given to some links. Linux throws these away as a
// side effect of other changes, so they are listed before such a change and put back after it. What Linux makes by
// itself, and would make again, is left out.
class SavedConfig {
 public:
  // Leaves out the addresses in `ours`, which are on the first link.
  SavedConfig(const std::vector<Link>& links, const std::vector<Address>& ours);

  // Not 0 if the list is incomplete.
  int error() const { return error_; }
  bool HasRoutes() const { return !routes_.empty(); }
  bool HasIpv6() const;

  // Adds whatever is missing, as far as Linux accepts it.
  void Restore() const;
  // Linux rewrites the MTU of an IPv6 route when its link's MTU changes. This undoes that, for routes still in `now`.
  void RestoreRouteMetrics(const SavedConfig& now) const;

 private:
  int error_ = 0;
  // Each is the payload of the message that listed it, which also serves to add it.
  std::vector<std::string> addresses_;
  std::vector<std::string> routes_;
  std::vector<std::string> neighbours_;
};

}  // namespace tapkit
