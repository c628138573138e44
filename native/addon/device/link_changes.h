#pragma once

#include <optional>
#include <vector>

#include "../../linux/settings.h"
#include "saved_config.h"
#include "sysctls.h"

namespace tapkit {

// Changes the Linux side of a device and, if the device is borrowed, keeps what is needed to change it back. That is
// kept here, and not in JavaScript, so that it can be done for a worker that was terminated.
//
// Each `link` is the device as it is now, in this namespace.
class LinkChanges {
 public:
  // Gives -EADDRINUSE, and changes nothing, if the MTU would make Linux delete the owner's IPv6 configuration.
  int SetMtu(const Link& link, uint32_t mtu);
  int SetQueueLength(const Link& link, uint32_t length);
  int BringUp(const Link& link);
  int AddAddress(const Link& link, const Address& address);

  // Changes everything back, except where that would undo or destroy something that the owner has done since.
  void Undo(const Link& link) const;

  // False for a device that this process made, which keeps its settings.
  bool borrowed = true;

 private:
  struct Change {
    uint32_t before;
    uint32_t ours;
  };
  // What a change of the MTU also changes, as it was before the first one.
  struct BeforeMtu {
    // The device, and then those above it.
    std::vector<Link> links;
    std::vector<Ipv6Sysctls> sysctls;
    SavedConfig config;
    uint32_t lowest;
  };

  void UndoAddresses(const Link& link) const;
  void UndoMtu(const Link& link) const;
  void UndoBringUp(const Link& link) const;

  std::optional<Change> mtu_;
  std::optional<BeforeMtu> before_mtu_;
  std::optional<Change> queue_length_;
  bool raised_ = false;
  std::vector<Address> added_;
};

}  // namespace tapkit
