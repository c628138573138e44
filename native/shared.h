#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <vector>

namespace tapkit {

// What all of this process's users of one device have in common. They may be on different threads, and may hold
// different queues of the device or duplicates of one descriptor.
struct SharedDevice {
  // Held while any SharedDevice is read or changed.
  static std::mutex& Lock();

  // Adds `fd` to the record of its device, which is made if there is none. It lasts until its last user leaves.
  static SharedDevice* Join(int fd);
  void Leave(int fd);

  // Given Linux's count of the device's drops, returns those that no user has been told of. The first call only
  // notes the count.
  uint64_t ClaimDrops(uint64_t total);

  std::vector<int> users;
  std::optional<uint64_t> drops_claimed;
};

}  // namespace tapkit
