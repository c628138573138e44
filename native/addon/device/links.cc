#include "links.h"

#include "../../linux/netlink.h"
#include "../arguments.h"

namespace tapkit {

Napi::Object Describe(Napi::Env env, const Link& link) {
  Napi::Object object = Napi::Object::New(env);
  object["index"] = link.index;
  object["name"] = link.name;
  object["here"] = link.namespace_id == kHere;
  object["up"] = link.up;
  object["carrier"] = link.carrier;
  object["mtu"] = link.mtu;
  object["queueLength"] = link.queue_length;
  object["tun"] = env.Null();
  if (link.tun) {
    Napi::Object tun = Napi::Object::New(env);
    tun["flags"] = link.tun->flags;
    tun["queues"] = link.tun->queues;
    object["tun"] = tun;
  }
  return object;
}

// getLink(name, namespaceId)
static Napi::Value GetLink(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const std::string name = arguments.Name();
  const int namespace_id = arguments.Integer();
  if (!arguments) return {};
  Link link;
  const int error = ReadLink(name, namespace_id, &link);
  return error ? Result(info, error) : Describe(info.Env(), link);
}

// setLinkUp(index, up)
static Napi::Value SetUp(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const int index = arguments.Integer();
  const bool up = arguments.Integer();
  return arguments ? Result(info, SetLinkUp(index, up)) : Napi::Value();
}

// addAddress or getAddressState(index, addressBytes, prefixLength)
template <int (*kCall)(int, const Address&)>
static Napi::Value WithAddress(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const int index = arguments.Integer();
  const Address address = arguments.Prefix();
  return arguments ? Result(info, kCall(index, address)) : Napi::Value();
}

void ExportLinks(Napi::Env env, Napi::Object exports) {
  exports["getLink"] = Napi::Function::New<GetLink>(env);
  exports["setLinkUp"] = Napi::Function::New<SetUp>(env);
  exports["addAddress"] = Napi::Function::New<WithAddress<AddAddress>>(env);
  exports["getAddressState"] = Napi::Function::New<WithAddress<GetAddressState>>(env);
}

}  // namespace tapkit
