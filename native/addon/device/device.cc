#include "device.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <uv.h>

#include <algorithm>

#include "../../linux/netlink.h"
#include "../../linux/portable.h"
#include "../../linux/tun.h"
#include "../arguments.h"
#include "../io/uring.h"
#include "links.h"

namespace tapkit {

Napi::Value Device::Open(Info info) {
  Release();
  fd_ = OpenTun();
  return Result(info, fd_.error());
}

Napi::Value Device::Adopt(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  Release();
  // Check that this is /dev/net/tun first, because another driver could give TUN's ioctl numbers a different meaning.
  struct stat status;
  if (int error = StatusOf(fd, &status)) return Result(info, error);
  if (!S_ISCHR(status.st_mode) || status.st_rdev != makedev(10, 200)) return Result(info, -ENOTTY);
  fd_ = Duplicate(fd);
  adopted_ = true;
  return Result(info, fd_.error());
}

Napi::Value Device::LookThrough(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  // Accept only a netlink socket. On any other kind of socket, a request could block forever waiting for its reply.
  sockaddr_nl address{};
  socklen_t length = sizeof address;
  if (getsockname(fd, reinterpret_cast<sockaddr*>(&address), &length) < 0) return Result(info, -errno);
  if (address.nl_family != AF_NETLINK) return Result(info, -ENOTTY);
  netlink_ = Duplicate(fd);
  return Result(info, netlink_.error());
}

Napi::Value Device::Attach(Info info) {
  Arguments arguments(info);
  const std::string name = arguments.Name();
  const int flags = arguments.Integer();
  return arguments ? Result(info, AttachTun(fd_.get(), name, flags)) : Napi::Value();
}

int Device::Refresh() {
  if (netlink_.error()) return FindTun(fd_.get(), link_.index, &link_);
  std::string name;
  Link found;
  if (int error = GetTunName(fd_.get(), &name)) return error;
  if (int error = ReadLinkThrough(netlink_.get(), name, &found)) return error;
  if (!found.tun) return -ENODEV;
  link_ = found;
  return 0;
}

Napi::Value Device::Join(Info info) {
  Arguments arguments(info);
  const bool created = arguments.Integer();
  const int former_flags = arguments.Integer();
  if (!arguments) return {};
  if (shared_ != nullptr) return Result(info, -EALREADY);
  if (int error = Refresh()) return Result(info, error);
  const std::lock_guard lock(SharedDevice::Lock());
  shared_ = SharedDevice::Join(fd_.get(), link_);
  if (created) shared_->changes.borrowed = false;
  if (former_flags != 0 && former_flags != link_.tun->flags && !shared_->former_flags) {
    shared_->former_flags = former_flags;
  }
  return Result(info, shared_->users());
}

Napi::Value Device::Fd(Info info) { return Result(info, fd_.get()); }

Napi::Value Device::Name(Info info) {
  std::string name;
  const int error = GetTunName(fd_.get(), &name);
  return error ? Result(info, error) : Napi::String::New(info.Env(), name);
}

Napi::Value Device::GetLink(Info info) {
  const int error = Refresh();
  return error ? Result(info, error) : Describe(info.Env(), link_);
}

Napi::Value Device::MayConfigure(Info info) { return Result(info, MayConfigureTun(fd_.get())); }

Napi::Value Device::ClaimDrops(Info info) {
  if (shared_ == nullptr) return Result(info, -EBADF);
  // If the link cannot be read, the drop count from the last successful read is used.
  Refresh();
  const std::lock_guard lock(SharedDevice::Lock());
  return Napi::Number::New(info.Env(), shared_->ClaimDrops(link_.dropped));
}

Napi::Value Device::DiscardInput(Info info) {
  if (fd_.error()) return Result(info, fd_.error());
  // Frames in the queue of an adopted file descriptor are left for its owner to read.
  const uint32_t most = adopted_ ? 0 : link_.queue_length;
  // Each read removes a whole frame from the queue, even if the buffer is too small for the frame.
  char start[256];
  uint32_t count = 0;
  while (count < most && read(fd_.get(), start, sizeof start) > 0) count++;
  return Result(info, count);
}

template <typename Change>
int Device::ChangeLink(Change change) {
  if (shared_ == nullptr) return -EBADF;
  const std::lock_guard lock(SharedDevice::Lock());
  if (int error = Refresh()) return error;
  return link_.namespace_id == kHere ? change(shared_->changes) : -ENODEV;
}

template <int (LinkChanges::*kSet)(const Link&, uint32_t)>
Napi::Value Device::SetOnLink(Info info) {
  Arguments arguments(info);
  const uint32_t value = arguments.Integer();
  if (!arguments) return {};
  return Result(info, ChangeLink([&](LinkChanges& changes) { return (changes.*kSet)(link_, value); }));
}

Napi::Value Device::BringUp(Info info) {
  return Result(info, ChangeLink([&](LinkChanges& changes) { return changes.BringUp(link_); }));
}

Napi::Value Device::AddAddress(Info info) {
  Arguments arguments(info);
  const Address address = arguments.Prefix();
  if (!arguments) return {};
  return Result(info, ChangeLink([&](LinkChanges& changes) { return changes.AddAddress(link_, address); }));
}

// ethtool finds a device by name, so the offloads can be read only while the device is in this namespace.
Napi::Value Device::Offloads(Info info) {
  if (int error = Refresh()) return Result(info, error);
  return Result(info, link_.namespace_id == kHere ? GetTunOffloads(link_.name) : -ENODEV);
}

Napi::Value Device::SetOffloads(Info info) {
  Arguments arguments(info);
  const unsigned long offloads = static_cast<uint32_t>(arguments.Integer());
  const int before = arguments.Integer();
  if (!arguments) return {};
  if (shared_ == nullptr) return Result(info, -EBADF);
  const std::lock_guard lock(SharedDevice::Lock());
  const int error = Check(ioctl(fd_.get(), TUNSETOFFLOAD, offloads));
  if (!error && !shared_->former_offloads) shared_->former_offloads = before;
  return Result(info, error);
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
  const int on = arguments.Integer() != 0;
  if (!arguments) return {};
  if (shared_ == nullptr) return Result(info, -EBADF);
  const std::lock_guard lock(SharedDevice::Lock());
  if (!shared_->former_carrier) {
    Refresh();
    if (on != link_.carrier) shared_->former_carrier = link_.carrier;
  }
  return Result(info, Check(ioctl(fd_.get(), TUNSETCARRIER, &on)));
}

Napi::Value Device::Start(Info info) {
  Arguments arguments(info);
  const Napi::Function callback = arguments.Function();
  const uint32_t spin_us = arguments.Integer();
  if (!arguments) return {};
  if (fd_.error()) return Result(info, fd_.error());
  const uint64_t spin_ns = spin_us * uint64_t{1000};
  if (!adopted_) return Result(info, frames_.Open(fd_.get(), callback, spin_ns));
  // libuv sets O_NONBLOCK on any file descriptor that it polls, and the owner's descriptor shares that flag with ours.
  // To avoid that, libuv is given an eventfd as a placeholder, and dup3 then puts the device at the eventfd's number.
  frames_.Close();
  watched_ = {};
  watched_ = Descriptor(eventfd(0, EFD_CLOEXEC));
  if (watched_.error()) return Result(info, watched_.error());
  if (int error = frames_.Open(watched_.get(), callback, spin_ns)) return Result(info, error);
  return Result(info, std::min(0, Check(dup3(fd_.get(), watched_.get(), O_CLOEXEC))));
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
  // The link watcher must keep the process alive too, because the frame watcher is inactive while the pool is empty or
  // the card is asleep.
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
  // A netlink buffer overrun is reported as POLLERR, which makes libuv stop polling the socket, so restart the polling.
  links_.Watch(UV_READABLE);
  // The RTM_DELLINK message for a deleted device carries its final drop count. Interface indexes are unique only within
  // a namespace, so the name and the hardware address must match too.
  auto gone = [&](std::string_view payload) {
    const Link last = ParseLink(payload);
    if (!last.tun || last.name != link_.name || last.hardware_address != link_.hardware_address) return;
    std::string name;
    if (GetTunName(fd_.get(), &name) == -EBADFD) link_.dropped = std::max(link_.dropped, last.dropped);
  };
  return Result(info, DrainLinkEvents(link_events_.get(), index, gone));
}

Napi::Value Device::Close(Info) {
  Release();
  return {};
}

void Device::Release() {
  frames_.Close();
  links_.Close();
  link_events_ = {};
  watched_ = {};
  netlink_ = {};
  Uring::Forget(fd_.get());
  if (shared_ != nullptr) {
    const std::lock_guard lock(SharedDevice::Lock());
    std::exchange(shared_, nullptr)->Leave(fd_, link_.index);
  }
  fd_ = {};
  adopted_ = false;
  link_ = {};
}

Napi::Function Device::Define(Napi::Env env) {
  return DefineClass(env, "Device",
                     {
                         InstanceMethod<&Device::Open>("open"),
                         InstanceMethod<&Device::Adopt>("adopt"),
                         InstanceMethod<&Device::LookThrough>("lookThrough"),
                         InstanceMethod<&Device::Attach>("attach"),
                         InstanceMethod<&Device::Join>("join"),
                         InstanceMethod<&Device::Fd>("fd"),
                         InstanceMethod<&Device::Name>("name"),
                         InstanceMethod<&Device::GetLink>("link"),
                         InstanceMethod<&Device::MayConfigure>("mayConfigure"),
                         InstanceMethod<&Device::ClaimDrops>("claimDrops"),
                         InstanceMethod<&Device::DiscardInput>("discardInput"),
                         InstanceMethod<&Device::SetOnLink<&LinkChanges::SetMtu>>("setMtu"),
                         InstanceMethod<&Device::SetOnLink<&LinkChanges::SetQueueLength>>("setQueueLength"),
                         InstanceMethod<&Device::BringUp>("bringUp"),
                         InstanceMethod<&Device::AddAddress>("addAddress"),
                         InstanceMethod<&Device::Offloads>("offloads"),
                         InstanceMethod<&Device::SetOffloads>("setOffloads"),
                         InstanceMethod<&Device::HeaderSize>("headerSize"),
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
