#pragma once

#include <napi.h>

#include <cstdint>

namespace tapkit {

// Calls a JavaScript function from the event loop when a file descriptor is ready. The argument is a set of UV_READABLE
// and UV_WRITABLE bits, or a negative error. Close the watcher before its file descriptor. A watcher closes itself when
// its thread ends.
class Watcher {
 public:
  Watcher() = default;
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher() { Close(); }

  // Sets the file descriptor and the callback. After each event, the loop busy-polls for `spin_ns` nanoseconds.
  int Open(int fd, const Napi::Function& callback, uint64_t spin_ns);
  int Watch(int events);
  // Keeps the event loop from sleeping for `ns` nanoseconds, while yielding the processor to any other runnable thread.
  // Use it only on a watcher whose `spin_ns` is 0.
  void StayAwake(uint64_t ns);
  // Sets whether waiting for events keeps the process alive.
  void KeepAlive(bool keep);
  // Stops the watcher. It is safe to call from inside the callback.
  void Close();

 private:
  // Allocated separately, because libuv finishes closing the handles later, possibly after the Watcher is destroyed.
  struct Handles;
  Handles* handles_ = nullptr;
};

}  // namespace tapkit
