#pragma once

#include <napi.h>
#include <sys/uio.h>

#include <vector>

#include "../../linux/descriptor.h"
#include "../arguments.h"
#include "../io/watcher.h"
#include "quick_replies.h"
#include "records.h"

namespace tapkit {

// The non-blocking sockets of one gateway, which read into and write from the mbuf pool. They share one epoll instance,
// so the event loop watches a single descriptor however many flows there are. TCP sockets are edge-triggered, and
// datagram sockets level-triggered. The object owns every socket that it has opened, and refuses any other descriptor.
// src/linux/addon.ts describes each method.
class HostSockets : public Napi::ObjectWrap<HostSockets> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit HostSockets(const Napi::CallbackInfo& info);
  ~HostSockets() override { Release(); }

 private:
  using Info = const Napi::CallbackInfo&;

  struct Socket {
    Descriptor fd;
    // Distinguishes this socket's events from those of an earlier socket with the same file descriptor number. epoll
    // keeps reporting a closed socket while a forked child still holds it.
    uint32_t serial = 0;
    bool ipv6 = false;
    // Whether the kernel accepts UDP_SEGMENT on this socket.
    bool segments = false;
    // The Don't Fragment setting that was last applied to the socket: 0 or 1, or -1 before the first send.
    int dont_fragment = -1;

    int Set(int level, int name, int value) const;
  };

  // Defined in host_sockets.cc.
  Napi::Value Start(Info info);
  Napi::Value Poll(Info info);
  Napi::Value LocalPort(Info info);
  Napi::Value CloseSocket(Info info);
  Napi::Value Close(Info info);
  void Release();
  // Takes ownership of a socket and adds it to the epoll instance. Returns its file descriptor, or a negative errno.
  int Add(Socket socket, uint32_t events);
  Socket* Find(int fd);
  bool Resolve(const Piece& piece, iovec* range) const;

  // Reads a file descriptor as the next argument, and returns `call(socket)`, or -EBADF if the socket is not ours.
  template <typename Call>
  Napi::Value With(Info info, Arguments& arguments, Call call) {
    Socket* socket = Find(arguments.Integer());
    if (!arguments) return {};
    const int result = socket == nullptr ? -EBADF : call(*socket);
    return Result(info, result);
  }

  // Defined in streams.cc.
  Napi::Value Connect(Info info);
  Napi::Value Listen(Info info);
  Napi::Value Accept(Info info);
  Napi::Value Read(Info info);
  Napi::Value Write(Info info);
  Napi::Value WriteBytes(Info info);
  Napi::Value Shutdown(Info info);
  Napi::Value ResetOnClose(Info info);
  Napi::Value TakeError(Info info);
  Napi::Value Unacknowledged(Info info);
  static Socket NewStream(const Endpoint& endpoint, int keep_alive_seconds);
  int Transfer(const Socket& socket, uint32_t count, bool writing);

  // Defined in datagrams.cc.
  Napi::Value OpenDatagrams(Info info);
  Napi::Value SendDatagrams(Info info);
  Napi::Value ReceiveDatagrams(Info info);
  Napi::Value ReceiveError(Info info);
  Napi::Value PathMtu(Info info);
  void SendRun(Socket& socket, const Datagram* datagrams, uint32_t count, int32_t* results);
  void SendMessages(Socket& socket, const Datagram* datagrams, uint32_t count, bool segments, int32_t* results);

  Span<uint8_t> pool_;
  // The table that is shared with JavaScript, or null after Close.
  SocketTable* table_ = nullptr;
  Napi::Reference<Napi::Value> references_[2];
  Descriptor epoll_;
  Watcher watcher_;
  QuickReplies replies_{watcher_};
  // The open sockets, indexed by file descriptor.
  std::vector<Socket> sockets_;
  uint32_t last_serial_ = 0;
};

}  // namespace tapkit
