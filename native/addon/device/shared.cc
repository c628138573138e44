#include "shared.h"

#include <sys/ioctl.h>

#include <algorithm>
#include <list>

#include "../../linux/tun.h"

namespace tapkit {

// The list and the lock are never destroyed, because a worker may still close a device while the process exits.
static std::list<SharedDevice>& All() {
  static auto* all = new std::list<SharedDevice>;
  return *all;
}

std::mutex& SharedDevice::Lock() {
  static auto* lock = new std::mutex;
  return *lock;
}

SharedDevice* SharedDevice::Join(int fd, const Link& link) {
  auto device = std::find_if(All().begin(), All().end(), [&](auto& other) { return IsSameTun(fd, other.users_[0]); });
  if (device == All().end()) {
    device = All().emplace(All().end());
    device->queues_at_start_ = link.tun ? link.tun->queues : 0;
    device->drops_claimed_ = link.dropped;
  }
  device->users_.push_back(fd);
  return &*device;
}

void SharedDevice::Leave(Descriptor& fd, int known_index) {
  users_.erase(std::find(users_.begin(), users_.end(), fd.get()));
  if (!users_.empty()) {
    // Close the queue while the lock is held. Otherwise the last user could mistake it for another process's queue.
    fd = {};
    return;
  }
  Restore(fd, known_index);
  All().remove_if([this](auto& device) { return &device == this; });
}

void SharedDevice::Restore(Descriptor& fd, int known_index) const {
  if (former_carrier) ioctl(fd.get(), TUNSETCARRIER, &*former_carrier);
  Link link;
  const bool found = FindTun(fd.get(), known_index, &link) == 0;
  // Leave the settings if another process has opened a queue since we did, because that process depends on them.
  if (found && link.tun->queues > queues_at_start_) return;
  if (former_offloads) ioctl(fd.get(), TUNSETOFFLOAD, static_cast<unsigned long>(*former_offloads));
  // Moving a device to another namespace removes its addresses and takes it down. Its link settings then belong to
  // whoever moved it, so only the carrier and the offloads are restored.
  if (!found || link.namespace_id != kHere) return;
  changes.Undo(link);
  if (!former_flags || !link.tun->persistent) return;
  // Restore the TUNSETIFF flags by attaching once more: Linux sets them only when nobody else has the device open.
  fd = {};
  fd = OpenTun();
  AttachTun(fd.get(), link.name, *former_flags);
}

uint64_t SharedDevice::ClaimDrops(uint64_t total) {
  // `total` may be stale, because another thread may have read and claimed a later count in the meantime.
  const uint64_t before = drops_claimed_;
  drops_claimed_ = std::max(before, total);
  return drops_claimed_ - before;
}

}  // namespace tapkit
