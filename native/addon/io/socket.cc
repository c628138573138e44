#include "socket.h"

#include <linux/sock_diag.h>

#include <cstring>

#include "../../linux/path_mtu.h"
#include "../../linux/portable.h"
#include "../arguments.h"
#include "uring.h"

namespace tapkit {

// SO_MEMINFO and UDP_NO_CHECK6_RX, which not every C library defines.
constexpr int kMemoryInfo = 55;
constexpr int kNoCheck6Receive = 102;

// Reads an argument that holds a sockaddr_in6, or a sockaddr_in that is padded to the same size.
static sockaddr_in6 SocketAddress(Arguments& arguments) {
  sockaddr_in6 address{};
  const Span<uint8_t> bytes = arguments.Bytes();
  if (!arguments.Require(bytes.size == sizeof address, "expected a socket address")) return address;
  memcpy(&address, bytes.data, sizeof address);
  arguments.Require(address.sin6_family == AF_INET || address.sin6_family == AF_INET6, "expected an IP address");
  return address;
}

int Socket::SetOption(int level, int name, int value) {
  return Check(setsockopt(fd_.get(), level, name, &value, sizeof value));
}

Napi::Value Socket::Open(Info info) {
  Arguments arguments(info);
  const sockaddr_in6 local = SocketAddress(arguments);
  const int buffer_size = arguments.Integer();
  if (!arguments) return {};
  Release();
  fd_ = Descriptor(socket(local.sin6_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (fd_.error()) return Result(info, fd_.error());
  if (local.sin6_family == AF_INET6) SetOption(IPPROTO_IPV6, IPV6_V6ONLY, 1);
  // The FORCE options need privilege. Without it, Linux limits the sizes to net.core.rmem_max and net.core.wmem_max.
  if (SetOption(SOL_SOCKET, SO_RCVBUFFORCE, buffer_size)) SetOption(SOL_SOCKET, SO_RCVBUF, buffer_size);
  if (SetOption(SOL_SOCKET, SO_SNDBUFFORCE, buffer_size)) SetOption(SOL_SOCKET, SO_SNDBUF, buffer_size);
  const int error = Check(bind(fd_.get(), reinterpret_cast<const sockaddr*>(&local), sizeof local));
  if (error) Release();
  return Result(info, error);
}

Napi::Value Socket::Share(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  Release();
  fd_ = Duplicate(fd);
  return Result(info, fd_.error());
}

Napi::Value Socket::AcceptZeroChecksums(Info info) { return Result(info, SetOption(IPPROTO_UDP, kNoCheck6Receive, 1)); }

Napi::Value Socket::Fd(Info info) { return Result(info, fd_.get()); }

Napi::Value Socket::Port(Info info) {
  sockaddr_in6 local{};
  socklen_t length = sizeof local;
  const int error = Check(getsockname(fd_.get(), reinterpret_cast<sockaddr*>(&local), &length));
  return Result(info, error ? error : ntohs(local.sin6_port));
}

Napi::Value Socket::EnableOffloads(Info info) { return Result(info, SetOption(IPPROTO_UDP, kUdpGro, 1)); }

Napi::Value Socket::PathMtu(Info info) {
  Arguments arguments(info);
  const sockaddr_in6 peer = SocketAddress(arguments);
  return arguments ? Result(info, ReadPathMtu(peer)) : Napi::Value();
}

Napi::Value Socket::Drops(Info info) {
  uint32_t words[SK_MEMINFO_VARS] = {};
  socklen_t length = sizeof words;
  const int error = Check(getsockopt(fd_.get(), SOL_SOCKET, kMemoryInfo, words, &length));
  return error ? Result(info, error) : Napi::Number::New(info.Env(), words[SK_MEMINFO_DROPS]);
}

Napi::Value Socket::Start(Info info) {
  Arguments arguments(info);
  const Napi::Function callback = arguments.Function();
  const uint32_t spin_us = arguments.Integer();
  if (!arguments) return {};
  if (fd_.error()) return Result(info, fd_.error());
  const int error = watcher_.Open(fd_.get(), callback, spin_us * uint64_t{1000});
  watcher_.KeepAlive(false);
  return Result(info, error);
}

Napi::Value Socket::Watch(Info info) {
  Arguments arguments(info);
  const int events = arguments.Integer();
  return arguments ? Result(info, watcher_.Watch(events)) : Napi::Value();
}

Napi::Value Socket::Close(Info) {
  Release();
  return {};
}

void Socket::Release() {
  watcher_.Close();
  Uring::Forget(fd_.get());
  fd_ = {};
}

Napi::Function Socket::Define(Napi::Env env) {
  return DefineClass(env, "Socket",
                     {
                         InstanceMethod<&Socket::Open>("open"),
                         InstanceMethod<&Socket::Share>("share"),
                         InstanceMethod<&Socket::AcceptZeroChecksums>("acceptZeroChecksums"),
                         InstanceMethod<&Socket::Fd>("fd"),
                         InstanceMethod<&Socket::Port>("port"),
                         InstanceMethod<&Socket::EnableOffloads>("enableOffloads"),
                         InstanceMethod<&Socket::PathMtu>("pathMtu"),
                         InstanceMethod<&Socket::Drops>("drops"),
                         InstanceMethod<&Socket::Start>("start"),
                         InstanceMethod<&Socket::Watch>("watch"),
                         InstanceMethod<&Socket::Close>("close"),
                     });
}

}  // namespace tapkit
