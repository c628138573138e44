#pragma once

#include <string>
#include <vector>

namespace tapkit {

// A snapshot of one link's IPv6 settings under /proc/sys. Any change of the link's MTU resets the setting named "mtu",
// and an MTU below 1280 resets all of them.
class Ipv6Sysctls {
 public:
  explicit Ipv6Sysctls(const std::string& link_name);

  // These write only the settings that differ from the snapshot. They take the link's current name, in case of a
  // rename.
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
