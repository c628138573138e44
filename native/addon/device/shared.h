#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <vector>

#include "../../linux/descriptor.h"
#include "link_changes.h"

namespace tapkit {

// What all of this process's users of one device have in common. They may be on different threads, and may hold
// different queues of the device or duplicates of one descriptor. The last to leave changes the device back.
class SharedDevice {
 public:
  // Held while any SharedDevice is read or changed.
  static std::mutex& Lock();

  // Adds `fd` to the record of its device, which is made if there is none. `link` is the device as it is now.
  static SharedDevice* Join(int fd, const Link& link);
  // If `fd` was the last, the record is gone afterwards. The caller closes `fd` if it is still open.
  void Leave(Descriptor& fd, int known_index);

  size_t users() const { return users_.size(); }

  // Given Linux's count of the device's drops, returns those that no user has been told of.
  uint64_t ClaimDrops(uint64_t total);

  LinkChanges changes;
  // Settings that are made through a descriptor, each as it was before this process first changed it.
  std::optional<int> former_flags;
  std::optional<int> former_offloads;
  std::optional<int> former_carrier;

 private:
  void Restore(Descriptor& fd, int known_index) const;

  std::vector<int> users_;
  uint32_t queues_at_start_ = 0;
  uint64_t drops_claimed_ = 0;
};

}  // namespace tapkit
