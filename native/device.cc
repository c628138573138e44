#include "device.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <uv.h>

#include "arguments.h"
#include "netlink.h"
#include "tun.h"

namespace tapkit {

Napi::Value Device::Open(Info info) {
  Release();
  fd_ = Descriptor(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC));
  return Result(info, fd_.error());
}

Napi::Value Device::Adopt(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  Release();
  // Another driver could take TUN's ioctl numbers for its own.
  struct stat status;
  if (fstat(fd, &status) < 0) return Result(info, -errno);
  if (!S_ISCHR(status.st_mode) || status.st_rdev != makedev(10, 200)) return Result(info, -ENOTTY);
  fd_ = Descriptor(fcntl(fd, F_DUPFD_CLOEXEC, 3));
  if (fd_.error()) return Result(info, fd_.error());
  const int flags = fcntl(fd_.get(), F_GETFL);
  was_blocking_ = !(flags & O_NONBLOCK);
  return Result(info, Check(fcntl(fd_.get(), F_SETFL, flags | O_NONBLOCK)));
}

Napi::Value Device::Attach(Info info) {
  Arguments arguments(info);
  const std::string name = arguments.Name();
  const int flags = arguments.Integer();
  return arguments ? Result(info, AttachTun(fd_.get(), name, flags)) : Napi::Value();
}

Napi::Value Device::ClaimDrops(Info info) {
  Arguments arguments(info);
  const uint64_t total = arguments.Count();
  if (!arguments) return {};
  if (fd_.error()) return Result(info, fd_.error());
  const std::lock_guard lock(SharedDevice::Lock());
  if (shared_ == nullptr) shared_ = SharedDevice::Join(fd_.get());
  return Napi::Number::New(info.Env(), shared_->ClaimDrops(total));
}

Napi::Value Device::Fd(Info info) { return Result(info, fd_.get()); }

Napi::Value Device::Name(Info info) {
  std::string name;
  const int error = GetTunName(fd_.get(), &name);
  return error ? Result(info, error) : Napi::String::New(info.Env(), name);
}

Napi::Value Device::NamespaceId(Info info) {
  int id = -1;
  const int error = GetTunNamespace(fd_.get(), &id);
  if (error == -EMFILE || error == -ENFILE || error == -ENOMEM) return Result(info, error);
  return error ? info.Env().Null() : Result(info, id);
}

Napi::Value Device::Offloads(Info info) {
  std::string name;
  const int error = GetTunName(fd_.get(), &name);
  return Result(info, error ? error : GetTunOffloads(name));
}

Napi::Value Device::HeaderSize(Info info) {
  int size = 0;
  return Result(info, ioctl(fd_.get(), TUNGETVNETHDRSZ, &size) < 0 ? -errno : size);
}

template <unsigned long kRequest>
Napi::Value Device::SetByValue(Info info) {
  Arguments arguments(info);
  const unsigned long value = static_cast<uint32_t>(arguments.Integer());
  return arguments ? Result(info, Check(ioctl(fd_.get(), kRequest, value))) : Napi::Value();
}

Napi::Value Device::SetCarrier(Info info) {
  Arguments arguments(info);
  const int on = arguments.Integer();
  return arguments ? Result(info, Check(ioctl(fd_.get(), TUNSETCARRIER, &on))) : Napi::Value();
}

Napi::Value Device::Start(Info info) {
  Arguments arguments(info);
  const Napi::Function callback = arguments.Function();
  const uint32_t spin_us = arguments.Integer();
  if (!arguments) return {};
  if (fd_.error()) return Result(info, fd_.error());
  return Result(info, frames_.Open(fd_.get(), callback, spin_us * uint64_t{1000}));
}

Napi::Value Device::Watch(Info info) {
  Arguments arguments(info);
  const int events = arguments.Integer();
  return arguments ? Result(info, frames_.Watch(events)) : Napi::Value();
}

Napi::Value Device::KeepAlive(Info info) {
  Arguments arguments(info);
  const bool keep = arguments.Integer();
  if (!arguments) return {};
  frames_.KeepAlive(keep);
  // Nothing waits for frames while the pool is empty or the card is asleep.
  links_.KeepAlive(keep);
  return {};
}

Napi::Value Device::WatchLinks(Info info) {
  Arguments arguments(info);
  const Napi::Function callback = arguments.Function();
  if (!arguments) return {};
  links_.Close();
  link_events_ = OpenLinkEvents();
  if (link_events_.error()) return Result(info, link_events_.error());
  if (int error = links_.Open(link_events_.get(), callback, 0)) return Result(info, error);
  links_.KeepAlive(false);
  return Result(info, links_.Watch(UV_READABLE));
}

Napi::Value Device::LinkChanged(Info info) {
  Arguments arguments(info);
  const int index = arguments.Integer();
  if (!arguments) return {};
  // An overrun shows as POLLERR, on which libuv stops watching.
  links_.Watch(UV_READABLE);
  return Result(info, DrainLinkEvents(link_events_.get(), index));
}

Napi::Value Device::Close(Info) {
  Release();
  return {};
}

void Device::Release() {
  frames_.Close();
  links_.Close();
  if (std::exchange(was_blocking_, false)) fcntl(fd_.get(), F_SETFL, fcntl(fd_.get(), F_GETFL) & ~O_NONBLOCK);
  link_events_ = {};
  if (shared_ != nullptr) {
    const std::lock_guard lock(SharedDevice::Lock());
    std::exchange(shared_, nullptr)->Leave(fd_.get());
  }
  fd_ = {};
}

Napi::Function Device::Define(Napi::Env env) {
  return DefineClass(env, "Device",
                     {
                         InstanceMethod<&Device::Open>("open"),
                         InstanceMethod<&Device::Adopt>("adopt"),
                         InstanceMethod<&Device::Attach>("attach"),
                         InstanceMethod<&Device::ClaimDrops>("claimDrops"),
                         InstanceMethod<&Device::Fd>("fd"),
                         InstanceMethod<&Device::Name>("name"),
                         InstanceMethod<&Device::NamespaceId>("namespaceId"),
                         InstanceMethod<&Device::Offloads>("offloads"),
                         InstanceMethod<&Device::HeaderSize>("headerSize"),
                         InstanceMethod<&Device::SetByValue<TUNSETOFFLOAD>>("setOffloads"),
                         InstanceMethod<&Device::SetByValue<TUNSETPERSIST>>("setPersistent"),
                         InstanceMethod<&Device::SetByValue<TUNSETOWNER>>("setOwner"),
                         InstanceMethod<&Device::SetByValue<TUNSETGROUP>>("setGroup"),
                         InstanceMethod<&Device::SetCarrier>("setCarrier"),
                         InstanceMethod<&Device::Start>("start"),
                         InstanceMethod<&Device::Watch>("watch"),
                         InstanceMethod<&Device::KeepAlive>("keepAlive"),
                         InstanceMethod<&Device::WatchLinks>("watchLinks"),
                         InstanceMethod<&Device::LinkChanged>("linkChanged"),
                         InstanceMethod<&Device::Close>("close"),
                     });
}

}  // namespace tapkit
