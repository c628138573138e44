#pragma once

#include <napi.h>

#include "../../linux/descriptor.h"
#include "watcher.h"

namespace tapkit {

// The socket of a UDP card. BatchIo does its reads and writes. NativeSocket in src/linux/addon.ts describes each
// method.
//
// The socket is deliberately not connected. It can therefore count datagrams from strangers, accept the varying source
// ports of a VXLAN peer, and get no ICMP errors while a peer is away.
class Socket : public Napi::ObjectWrap<Socket> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit Socket(const Napi::CallbackInfo& info) : ObjectWrap(info) {}
  ~Socket() override { Release(); }

 private:
  using Info = const Napi::CallbackInfo&;

  Napi::Value Open(Info info);
  Napi::Value Share(Info info);
  Napi::Value AcceptZeroChecksums(Info info);
  Napi::Value Fd(Info info);
  Napi::Value Port(Info info);
  Napi::Value EnableOffloads(Info info);
  Napi::Value PathMtu(Info info);
  Napi::Value Drops(Info info);
  Napi::Value Start(Info info);
  Napi::Value Watch(Info info);
  Napi::Value Close(Info info);
  void Release();
  int SetOption(int level, int name, int value);

  Descriptor fd_;
  Watcher watcher_;
};

}  // namespace tapkit
