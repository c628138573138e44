#include "shared.h"

#include <algorithm>
#include <list>

#include "tun.h"

namespace tapkit {

// This and the lock are never destroyed, because a worker may still close a device while the process exits.
static std::list<SharedDevice>& All() {
  static auto* all = new std::list<SharedDevice>;
  return *all;
}

std::mutex& SharedDevice::Lock() {
  static auto* lock = new std::mutex;
  return *lock;
}

SharedDevice* SharedDevice::Join(int fd) {
  auto found = std::find_if(All().begin(), All().end(), [&](auto& other) { return IsSameTun(fd, other.users[0]); });
  SharedDevice& device = found == All().end() ? All().emplace_back() : *found;
  device.users.push_back(fd);
  return &device;
}

void SharedDevice::Leave(int fd) {
  users.erase(std::find(users.begin(), users.end(), fd));
  if (users.empty()) All().remove_if([this](auto& device) { return &device == this; });
}

uint64_t SharedDevice::ClaimDrops(uint64_t total) {
  // Another thread may have read a later count, and claimed it first.
  const uint64_t before = drops_claimed.value_or(total);
  drops_claimed = std::max(before, total);
  return *drops_claimed - before;
}

}  // namespace tapkit
