// The TCP sockets of HostSockets.
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "host_sockets.h"

namespace tapkit {

constexpr int kNewSocket = SOCK_NONBLOCK | SOCK_CLOEXEC;
constexpr uint32_t kStreamEvents = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLPRI | EPOLLET;

// With SO_LINGER 0, closing the socket sends a reset. If this process dies, the peer therefore sees an error instead of
// a clean end of stream. Shutdown turns the option off when the guest's FIN arrives.
static int SetResetOnClose(int fd, bool on) {
  const linger option{on, 0};
  return Check(setsockopt(fd, SOL_SOCKET, SO_LINGER, &option, sizeof option));
}

// Creates a TCP socket with the gateway's options. Accepted sockets inherit all these options from their listener.
HostSockets::Socket HostSockets::NewStream(const Endpoint& endpoint, int keep_alive_seconds) {
  Socket made;
  made.ipv6 = endpoint.family != 4;
  made.fd = Descriptor(socket(made.ipv6 ? AF_INET6 : AF_INET, SOCK_STREAM | kNewSocket, 0));
  if (made.fd.error()) return made;
  SetResetOnClose(made.fd.get(), true);
  made.Set(IPPROTO_TCP, TCP_NODELAY, 1);
  made.Set(IPPROTO_TCP, TCP_KEEPIDLE, keep_alive_seconds);
  made.Set(SOL_SOCKET, SO_KEEPALIVE, 1);
  // Without this option, Linux removes an urgent byte from the stream.
  made.Set(SOL_SOCKET, SO_OOBINLINE, 1);
  return made;
}

Napi::Value HostSockets::Connect(Info info) {
  Arguments arguments(info);
  const int keep_alive_seconds = arguments.Integer();
  if (!arguments) return {};
  if (table_ == nullptr) return Result(info, -EBADF);
  const Endpoint remote = Snapshot(table_->endpoint);
  Socket made = NewStream(remote, keep_alive_seconds);
  if (made.fd.error()) return Result(info, made.fd.error());
  const sockaddr_in6 address = ToSocketAddress(remote, made.ipv6);
  const int error = Check(connect(made.fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address));
  replies_.Sent(0);
  return Result(info, error && error != -EINPROGRESS ? error : Add(std::move(made), kStreamEvents));
}

Napi::Value HostSockets::Listen(Info info) {
  Arguments arguments(info);
  const int keep_alive_seconds = arguments.Integer();
  const int backlog = arguments.Integer();
  if (!arguments) return {};
  if (table_ == nullptr) return Result(info, -EBADF);
  const Endpoint local = Snapshot(table_->endpoint);
  Socket made = NewStream(local, keep_alive_seconds);
  if (made.fd.error()) return Result(info, made.fd.error());
  made.Set(SOL_SOCKET, SO_REUSEADDR, 1);
  if (made.ipv6) made.Set(IPPROTO_IPV6, IPV6_V6ONLY, 0);
  const sockaddr_in6 address = ToSocketAddress(local, made.ipv6);
  int error = Check(bind(made.fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address));
  if (!error) error = Check(listen(made.fd.get(), backlog));
  return Result(info, error ? error : Add(std::move(made), EPOLLIN | EPOLLET));
}

Napi::Value HostSockets::Accept(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [this](Socket& listener) {
    sockaddr_in6 client{};
    socklen_t length = sizeof client;
    Socket made;
    made.ipv6 = listener.ipv6;
    made.fd = Descriptor(accept4(listener.fd.get(), reinterpret_cast<sockaddr*>(&client), &length, kNewSocket));
    table_->endpoint = ToEndpoint(client);
    return Add(std::move(made), kStreamEvents);
  });
}

int HostSockets::Transfer(const Socket& socket, uint32_t count, bool writing) {
  iovec ranges[kMaxStreamPieces];
  if (count == 0 || count > kMaxStreamPieces) return -EFAULT;
  for (uint32_t index = 0; index < count; index++) {
    if (!Resolve(Snapshot(table_->pieces[index]), &ranges[index])) return -EFAULT;
  }
  msghdr message{};
  message.msg_iov = ranges;
  message.msg_iovlen = count;
  if (!writing) return Check(recvmsg(socket.fd.get(), &message, 0));
  const int sent = Check(sendmsg(socket.fd.get(), &message, MSG_NOSIGNAL));
  if (sent > 0) replies_.Sent(sent);
  return sent;
}

Napi::Value HostSockets::Read(Info info) {
  Arguments arguments(info);
  const uint32_t count = arguments.Integer();
  return With(info, arguments, [&](Socket& socket) { return Transfer(socket, count, false); });
}

Napi::Value HostSockets::Write(Info info) {
  Arguments arguments(info);
  const uint32_t count = arguments.Integer();
  return With(info, arguments, [&](Socket& socket) { return Transfer(socket, count, true); });
}

Napi::Value HostSockets::WriteBytes(Info info) {
  Arguments arguments(info);
  const Span<uint8_t> bytes = arguments.Bytes();
  return With(info, arguments,
              [&](Socket& socket) { return Check(send(socket.fd.get(), bytes.data, bytes.size, MSG_NOSIGNAL)); });
}

Napi::Value HostSockets::Shutdown(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [](Socket& socket) {
    SetResetOnClose(socket.fd.get(), false);
    return Check(shutdown(socket.fd.get(), SHUT_WR));
  });
}

Napi::Value HostSockets::ResetOnClose(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [](Socket& socket) { return SetResetOnClose(socket.fd.get(), true); });
}

Napi::Value HostSockets::TakeError(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [](Socket& socket) {
    int error = 0;
    socklen_t length = sizeof error;
    return getsockopt(socket.fd.get(), SOL_SOCKET, SO_ERROR, &error, &length) < 0 ? -errno : -error;
  });
}

Napi::Value HostSockets::Unacknowledged(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [](Socket& socket) {
    int bytes = 0;
    return ioctl(socket.fd.get(), SIOCOUTQ, &bytes) < 0 ? -errno : bytes;
  });
}

}  // namespace tapkit
