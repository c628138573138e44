#include "routes.h"

#include <sys/socket.h>
#include <uv.h>

#include "../../linux/netlink.h"
#include "../arguments.h"
#include "../io/watcher.h"

namespace tapkit {
namespace {

// Implements NativeRouteEvents of src/linux/addon.ts, which reports changes to IPv6 routes.
class RouteEvents : public Napi::ObjectWrap<RouteEvents> {
 public:
  using Info = const Napi::CallbackInfo&;

  explicit RouteEvents(Info info) : ObjectWrap(info) {}

  Napi::Value Start(Info info) {
    Arguments arguments(info);
    const Napi::Function callback = arguments.Function();
    if (!arguments) return {};
    watcher_.Close();
    socket_ = OpenEvents(RTMGRP_IPV6_ROUTE);
    if (socket_.error()) return Result(info, socket_.error());
    if (int error = watcher_.Open(socket_.get(), callback, 0)) return Result(info, error);
    watcher_.KeepAlive(false);
    return Result(info, watcher_.Watch(UV_READABLE));
  }

  Napi::Value Discard(Info) {
    // A netlink buffer overrun makes libuv stop polling (POLLERR), and then makes one recv fail with ENOBUFS.
    watcher_.Watch(UV_READABLE);
    char byte;
    while (recv(socket_.get(), &byte, 1, 0) > 0 || errno == ENOBUFS) continue;
    return {};
  }

  Napi::Value Close(Info) {
    watcher_.Close();
    socket_ = {};
    return {};
  }

 private:
  Descriptor socket_;
  // Declared after the socket, so that the watcher is destroyed before the socket is closed.
  Watcher watcher_;
};

Napi::Value SetDefaultRoute(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const int netlink = arguments.Integer();
  const uint32_t index = arguments.Integer();
  const Span<uint8_t> router = arguments.Bytes();
  const bool present = arguments.Integer();
  // With a negative file descriptor, Request would open its own socket and change the host machine's routes.
  if (!arguments.Require(netlink >= 0 && router.size == 16, "expected a descriptor and 16 address bytes")) return {};
  rtmsg route{};
  route.rtm_family = AF_INET6;
  route.rtm_table = RT_TABLE_MAIN;
  route.rtm_protocol = RTPROT_STATIC;
  route.rtm_type = RTN_UNICAST;
  Request request(present ? RTM_NEWROUTE : RTM_DELROUTE, present ? NLM_F_CREATE : 0, route);
  return Result(info, request.Add(RTA_GATEWAY, router.data, router.size).Add(RTA_OIF, index).Through(netlink).Send());
}

}  // namespace

void ExportRoutes(Napi::Env env, Napi::Object exports) {
  exports["RouteEvents"] = RouteEvents::DefineClass(env, "RouteEvents",
                                                    {
                                                        RouteEvents::InstanceMethod<&RouteEvents::Start>("start"),
                                                        RouteEvents::InstanceMethod<&RouteEvents::Discard>("discard"),
                                                        RouteEvents::InstanceMethod<&RouteEvents::Close>("close"),
                                                    });
  exports["setDefaultRoute"] = Napi::Function::New<SetDefaultRoute>(env);
}

}  // namespace tapkit
