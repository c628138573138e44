#include "host_sockets.h"

#include <sys/epoll.h>
#include <sys/socket.h>
#include <uv.h>

namespace tapkit {

int HostSockets::Socket::Set(int level, int name, int value) const {
  return Check(setsockopt(fd.get(), level, name, &value, sizeof value));
}

HostSockets::HostSockets(const Napi::CallbackInfo& info) : ObjectWrap(info) {
  Arguments arguments(info);
  pool_ = arguments.Shared<uint8_t>(napi_uint8_array, references_[0]);
  const Span<int32_t> table = arguments.Shared<int32_t>(napi_int32_array, references_[1]);
  if (!arguments.Require(table.size * sizeof(int32_t) == sizeof(SocketTable), "expected a socket table")) return;
  table_ = reinterpret_cast<SocketTable*>(table.data);
}

Napi::Value HostSockets::Start(Info info) {
  Arguments arguments(info);
  const Napi::Function callback = arguments.Function();
  if (!arguments) return {};
  if (table_ == nullptr || !epoll_.error()) return Result(info, -EBADF);
  epoll_ = Descriptor(epoll_create1(EPOLL_CLOEXEC));
  if (epoll_.error()) return Result(info, epoll_.error());
  if (int error = watcher_.Open(epoll_.get(), callback, 0)) return Result(info, error);
  return Result(info, watcher_.Watch(UV_READABLE));
}

int HostSockets::Add(Socket socket, uint32_t events) {
  const int fd = socket.fd.get();
  if (fd < 0) return fd;
  socket.serial = ++last_serial_;
  epoll_event event{};
  event.events = events;
  event.data.u64 = uint64_t{socket.serial} << 32 | fd;
  if (epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) < 0) return -errno;
  if (sockets_.size() <= static_cast<size_t>(fd)) sockets_.resize(fd + 1);
  sockets_[fd] = std::move(socket);
  return fd;
}

HostSockets::Socket* HostSockets::Find(int fd) {
  return static_cast<size_t>(fd) < sockets_.size() && sockets_[fd].fd.get() == fd ? &sockets_[fd] : nullptr;
}

bool HostSockets::Resolve(const Piece& piece, iovec* range) const {
  if (piece.offset > pool_.size || piece.length > pool_.size - piece.offset) return false;
  *range = {pool_.data + piece.offset, piece.length};
  return true;
}

Napi::Value HostSockets::Poll(Info info) {
  epoll_event events[kMaxEvents];
  const int ready = Check(epoll_wait(epoll_.get(), events, kMaxEvents, 0));
  int count = 0;
  for (int index = 0; index < ready; index++) {
    const uint32_t fd = events[index].data.u64;
    const Socket* socket = Find(fd);
    if (socket != nullptr && socket->serial == events[index].data.u64 >> 32) {
      table_->events[count++] = {fd, events[index].events};
    }
  }
  if (count > 0) replies_.Heard();
  return Result(info, ready < 0 ? ready : count);
}

Napi::Value HostSockets::LocalPort(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [](Socket& socket) {
    sockaddr_in6 local{};
    socklen_t length = sizeof local;
    const int error = Check(getsockname(socket.fd.get(), reinterpret_cast<sockaddr*>(&local), &length));
    return error ? error : ntohs(local.sin6_port);
  });
}

Napi::Value HostSockets::CloseSocket(Info info) {
  Arguments arguments(info);
  return With(info, arguments, [](Socket& socket) {
    socket = {};
    return 0;
  });
}

Napi::Value HostSockets::Close(Info) {
  Release();
  for (auto& reference : references_) reference.Reset();
  return {};
}

void HostSockets::Release() {
  watcher_.Close();
  sockets_.clear();
  epoll_ = {};
  table_ = nullptr;
}

Napi::Function HostSockets::Define(Napi::Env env) {
  return DefineClass(env, "HostSockets",
                     {
                         InstanceMethod<&HostSockets::Start>("start"),
                         InstanceMethod<&HostSockets::Poll>("poll"),
                         InstanceMethod<&HostSockets::LocalPort>("localPort"),
                         InstanceMethod<&HostSockets::CloseSocket>("closeSocket"),
                         InstanceMethod<&HostSockets::Close>("close"),
                         InstanceMethod<&HostSockets::Connect>("connect"),
                         InstanceMethod<&HostSockets::Listen>("listen"),
                         InstanceMethod<&HostSockets::Accept>("accept"),
                         InstanceMethod<&HostSockets::Read>("read"),
                         InstanceMethod<&HostSockets::Write>("write"),
                         InstanceMethod<&HostSockets::WriteBytes>("writeBytes"),
                         InstanceMethod<&HostSockets::Shutdown>("shutdown"),
                         InstanceMethod<&HostSockets::ResetOnClose>("resetOnClose"),
                         InstanceMethod<&HostSockets::TakeError>("takeError"),
                         InstanceMethod<&HostSockets::Unacknowledged>("unacknowledged"),
                         InstanceMethod<&HostSockets::OpenDatagrams>("openDatagrams"),
                         InstanceMethod<&HostSockets::SendDatagrams>("sendDatagrams"),
                         InstanceMethod<&HostSockets::ReceiveDatagrams>("receiveDatagrams"),
                         InstanceMethod<&HostSockets::ReceiveError>("receiveError"),
                         InstanceMethod<&HostSockets::PathMtu>("pathMtu"),
                     });
}

}  // namespace tapkit
