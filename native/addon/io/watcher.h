#pragma once

#include <napi.h>

#include <cstdint>

namespace tapkit {

// Calls a JavaScript function from the event loop when a descriptor is ready, with UV_READABLE and UV_WRITABLE bits
// or a negative error. It must be closed before the descriptor is. It closes itself when its thread ends.
class Watcher {
 public:
  Watcher() = default;
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher() { Close(); }

  // After each event, the loop polls without sleeping for `spin_ns`.
  int Open(int fd, const Napi::Function& callback, uint64_t spin_ns);
  int Watch(int events);
  // For a watcher without `spin_ns`: keeps the loop from sleeping for `ns`. It yields to any thread that wants to run.
  void StayAwake(uint64_t ns);
  // Whether waiting for events keeps the process alive.
  void KeepAlive(bool keep);
  // Safe inside the callback.
  void Close();

 private:
  // Outlives its Watcher until libuv has let go of the handles.
  struct Handles;
  Handles* handles_ = nullptr;
};

}  // namespace tapkit
