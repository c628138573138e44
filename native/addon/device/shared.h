#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <vector>

#include "../../linux/descriptor.h"
#include "link_changes.h"

namespace tapkit {

// The state that all users of one device in this process share. The users may be on different threads, and may hold
// different queues of the device or duplicates of one file descriptor. The last user to leave restores the device's
// original settings.
class SharedDevice {
 public:
  // The lock that callers must hold while they read or change any SharedDevice.
  static std::mutex& Lock();

  // Adds `fd` to the record of its device, and creates that record if needed. `link` holds the current settings.
  static SharedDevice* Join(int fd, const Link& link);
  // Removes `fd` from the record. The last user restores the device and destroys the record. This call may close `fd`,
  // and otherwise the caller does.
  void Leave(Descriptor& fd, int known_index);

  size_t users() const { return users_.size(); }

  // Takes Linux's total drop count for the device, and returns the drops that no user has claimed yet.
  uint64_t ClaimDrops(uint64_t total);

  LinkChanges changes;
  // The original values of the settings that are changed by ioctl. Each is empty until this process changes it.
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
