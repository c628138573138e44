#pragma once

#include <string>
#include <vector>

namespace tapkit {

// A copy of one link's IPv6 settings under /proc/sys. Any change of the link's MTU resets the one called "mtu", and
// an MTU too small for IPv6 resets them all.
class Ipv6Sysctls {
 public:
  explicit Ipv6Sysctls(const std::string& link_name);

  // Each writes only what differs. The link may have been renamed since.
  void RestoreMtu(const std::string& link_name) const;
  void RestoreAll(const std::string& link_name) const;

 private:
  struct Setting {
    std::string group;
    std::string name;
    std::string value;
  };
  static void Restore(const Setting& setting, const std::string& link_name);

  std::vector<Setting> settings_;
};

}  // namespace tapkit
