#pragma once

#include <optional>
#include <vector>

#include "../../linux/settings.h"
#include "saved_config.h"
#include "sysctls.h"

namespace tapkit {

// Changes the Linux side of a device. If the device is borrowed (it existed before this process opened it), this class
// also records how to undo each change. The record is kept in the addon, and not in JavaScript, so that the changes of
// a terminated worker can be undone too.
//
// Each `link` argument holds the current settings of the device, which must be in this namespace.
class LinkChanges {
 public:
  // Returns -EADDRINUSE, and changes nothing, if the MTU would make Linux delete the owner's IPv6 configuration.
  int SetMtu(const Link& link, uint32_t mtu);
  int SetQueueLength(const Link& link, uint32_t length);
  int BringUp(const Link& link);
  int AddAddress(const Link& link, const Address& address);

  // Undoes every change, except where that would overwrite or destroy something that the owner has configured since.
  void Undo(const Link& link) const;

  // False for a device that this process created. Undo leaves the settings of such a device alone.
  bool borrowed = true;

 private:
  // The original value of a setting, and the value that we last set.
  struct Change {
    uint32_t before;
    uint32_t ours;
  };
  // The state that Linux alters as a side effect of an MTU change, as it was before our first such change.
  struct BeforeMtu {
    // The device, followed by the links above it.
    std::vector<Link> links;
    std::vector<Ipv6Sysctls> sysctls;
    SavedConfig config;
    // The lowest MTU that we have set since.
    uint32_t lowest;
  };

  void UndoAddresses(const Link& link) const;
  void UndoMtu(const Link& link) const;
  void UndoBringUp(const Link& link) const;

  std::optional<Change> mtu_;
  std::optional<BeforeMtu> before_mtu_;
  std::optional<Change> queue_length_;
  // Whether we brought the link up.
  bool raised_ = false;
  std::vector<Address> added_;
};

}  // namespace tapkit
