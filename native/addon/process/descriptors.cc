#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <cstring>

#include "../../linux/descriptor.h"
#include "../arguments.h"
#include "process.h"

namespace tapkit {
namespace {

using Info = const Napi::CallbackInfo&;

Napi::Value ListOf(Napi::Env env, const int* numbers, size_t count) {
  Napi::Array list = Napi::Array::New(env, count);
  for (uint32_t i = 0; i < count; i++) list[i] = numbers[i];
  return list;
}

Napi::Value SocketPair(Info info) {
  int pair[2];
  if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, pair) < 0) return Result(info, -errno);
  return ListOf(info.Env(), pair, 2);
}

Napi::Value ReceiveDescriptors(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  int received[8];
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof received)];
  msghdr message{};
  message.msg_control = control;
  message.msg_controllen = sizeof control;
  if (recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0) return Result(info, -errno);
  const cmsghdr* header = CMSG_FIRSTHDR(&message);
  const bool any = header != nullptr && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS;
  const size_t count = any ? (header->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
  if (any) memcpy(received, CMSG_DATA(header), count * sizeof(int));
  if (!(message.msg_flags & MSG_CTRUNC)) return ListOf(info.Env(), received, count);
  for (size_t i = 0; i < count; i++) close(received[i]);
  return Result(info, -EMFILE);
}

Napi::Value SetInheritable(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer(), on = arguments.Integer();
  return arguments ? Result(info, Check(ioctl(fd, on ? FIONCLEX : FIOCLEX))) : Napi::Value();
}

Napi::Value PeekLoneByte(Info info) {
  Arguments arguments(info);
  const int fd = arguments.Integer();
  if (!arguments) return {};
  int ends[2];
  if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0) return Result(info, -errno);
  const Descriptor reader(ends[0]), writer(ends[1]);
  uint8_t bytes[2];
  const bool is_lone = tee(fd, writer.get(), sizeof bytes, SPLICE_F_NONBLOCK) == 1 && read(reader.get(), bytes, 1) == 1;
  return Result(info, is_lone ? bytes[0] : -ENODATA);
}

}  // namespace

void ExportDescriptorCalls(Napi::Env env, Napi::Object exports) {
  exports["socketPair"] = Napi::Function::New<SocketPair>(env);
  exports["receiveDescriptors"] = Napi::Function::New<ReceiveDescriptors>(env);
  exports["setInheritable"] = Napi::Function::New<SetInheritable>(env);
  exports["peekLoneByte"] = Napi::Function::New<PeekLoneByte>(env);
}

}  // namespace tapkit
