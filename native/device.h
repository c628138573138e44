#pragma once

#include <napi.h>

#include "descriptor.h"
#include "shared.h"
#include "watcher.h"

namespace tapkit {

// One queue of a TUN or TAP device. src/linux/addon.ts describes each method.
class Device : public Napi::ObjectWrap<Device> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit Device(const Napi::CallbackInfo& info) : ObjectWrap(info) {}
  ~Device() override { Release(); }

 private:
  using Info = const Napi::CallbackInfo&;

  Napi::Value Open(Info info);
  Napi::Value Adopt(Info info);
  Napi::Value Attach(Info info);
  Napi::Value ClaimDrops(Info info);
  Napi::Value Fd(Info info);
  Napi::Value Name(Info info);
  Napi::Value NamespaceId(Info info);
  Napi::Value Offloads(Info info);
  Napi::Value HeaderSize(Info info);
  template <unsigned long kRequest>
  Napi::Value SetByValue(Info info);
  Napi::Value SetCarrier(Info info);
  Napi::Value Start(Info info);
  Napi::Value Watch(Info info);
  Napi::Value KeepAlive(Info info);
  Napi::Value WatchLinks(Info info);
  Napi::Value LinkChanged(Info info);
  Napi::Value Close(Info info);
  void Release();

  Descriptor fd_;
  // An adopted descriptor shares O_NONBLOCK with its owner's, who gets it back as it was.
  bool was_blocking_ = false;
  // Set from the first call that needs it until the descriptor is closed.
  SharedDevice* shared_ = nullptr;
  Descriptor link_events_;
  Watcher frames_;
  Watcher links_;
};

}  // namespace tapkit
