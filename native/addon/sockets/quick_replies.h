#pragma once

#include <uv.h>

#include <cstddef>
#include <cstdint>

#include "../io/watcher.h"

namespace tapkit {

// Keeps the event loop awake during a rapid exchange of requests and replies, as with a database on this machine.
// Sleeping and waking twice for each round trip would take longer than a local round trip itself. Without this class,
// the gateway makes 0.8 times as many round trips as pasta.
//
// The loop busy-polls only if the last small request was answered within kWindow, and then for at most kWindow after
// each request and each reply. Remote peers answer too slowly to trigger it, and bulk writes do not count as requests.
class QuickReplies {
 public:
  static constexpr uint64_t kWindow = 150'000;  // Nanoseconds.
  static constexpr size_t kLargestRequest = 4096;

  explicit QuickReplies(Watcher& watcher) : watcher_(watcher) {}

  // Call this when a socket has started to connect, or has sent `bytes` bytes.
  void Sent(size_t bytes) {
    asked_at_ = bytes <= kLargestRequest ? uv_hrtime() : 0;
    if (asked_at_ != 0 && quick_) watcher_.StayAwake(kWindow);
  }

  // Call this when epoll reports an event on any socket.
  void Heard() {
    if (asked_at_ == 0) return;
    quick_ = uv_hrtime() - asked_at_ < kWindow;
    asked_at_ = 0;
    if (quick_) watcher_.StayAwake(kWindow);
  }

 private:
  Watcher& watcher_;
  // The time of the last request in nanoseconds, or 0 if no reply is awaited.
  uint64_t asked_at_ = 0;
  bool quick_ = false;
};

}  // namespace tapkit
