#pragma once

#include <uv.h>

#include <cstddef>
#include <cstdint>

#include "../io/watcher.h"

namespace tapkit {

// Keeps the event loop awake during a rapid exchange of requests and replies, as with a database on this machine.
// Falling asleep and being woken twice for each round trip would take longer than the exchange itself.
//
// The loop polls only while the last small request was answered within kWindow, and then for no longer than that after
// each request and each reply. Peers across a network answer later, and bulk writes are no requests.
class QuickReplies {
 public:
  static constexpr uint64_t kWindow = 150'000;  // Nanoseconds.
  static constexpr size_t kLargestRequest = 4096;

  explicit QuickReplies(Watcher& watcher) : watcher_(watcher) {}

  // A socket has begun to connect, or has sent `bytes`.
  void Sent(size_t bytes) {
    asked_at_ = bytes <= kLargestRequest ? uv_hrtime() : 0;
    if (asked_at_ != 0 && quick_) watcher_.StayAwake(kWindow);
  }

  // Some socket has news.
  void Heard() {
    if (asked_at_ == 0) return;
    quick_ = uv_hrtime() - asked_at_ < kWindow;
    asked_at_ = 0;
    if (quick_) watcher_.StayAwake(kWindow);
  }

 private:
  Watcher& watcher_;
  // 0 unless a reply is awaited.
  uint64_t asked_at_ = 0;
  bool quick_ = false;
};

}  // namespace tapkit
