#pragma once

#include <napi.h>

#include "../../linux/descriptor.h"
#include "../io/watcher.h"
#include "shared.h"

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
  Napi::Value LookThrough(Info info);
  Napi::Value Attach(Info info);
  Napi::Value Join(Info info);
  Napi::Value Fd(Info info);
  Napi::Value Name(Info info);
  Napi::Value GetLink(Info info);
  Napi::Value MayConfigure(Info info);
  Napi::Value ClaimDrops(Info info);
  Napi::Value DiscardInput(Info info);
  template <int (LinkChanges::*kSet)(const Link&, uint32_t)>
  Napi::Value SetOnLink(Info info);
  Napi::Value BringUp(Info info);
  Napi::Value AddAddress(Info info);
  Napi::Value Offloads(Info info);
  Napi::Value SetOffloads(Info info);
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
  // Reads the device's current settings into `link_`.
  int Refresh();
  // Calls `change` with the device's LinkChanges, under the lock. Returns -ENODEV if the device is in another
  // namespace.
  template <typename Change>
  int ChangeLink(Change change);

  Descriptor fd_;
  // Whether `fd_` duplicates a file descriptor that someone else owns. The two then share the O_NONBLOCK flag.
  bool adopted_ = false;
  // A second duplicate of an adopted file descriptor, for the event loop to poll. Start explains why.
  Descriptor watched_;
  // A netlink socket in the device's namespace, if LookThrough was given one.
  Descriptor netlink_;
  // The device's settings as of the last successful Refresh.
  Link link_;
  // The record shared with the device's other users in this process. It is set from Join until `fd_` is closed.
  SharedDevice* shared_ = nullptr;
  Descriptor link_events_;
  Watcher frames_;
  Watcher links_;
};

}  // namespace tapkit
