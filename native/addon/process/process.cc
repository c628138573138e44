#include "process.h"

#include <signal.h>
#include <sys/socket.h>

#include <atomic>
#include <cstring>
#include <iterator>

#include "../../linux/descriptor.h"
#include "../arguments.h"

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
  if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, pair) < 0) return Result(info, -errno);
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

constexpr int kForwarded[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH};
struct sigaction former[std::size(kForwarded)];
std::atomic<pid_t> child{0};

void Forward(int signal, siginfo_t* details, void*) {
  const int error = errno;
  const pid_t pid = child;
  // A terminal signals its whole foreground group, but tells only a session's leader that it has hung up.
  const bool from_process = details->si_code <= 0 && details->si_pid != pid;
  if (pid > 0 && (from_process || (signal == SIGHUP && getsid(0) == getpid()))) kill(pid, signal);
  errno = error;
}

Napi::Value ForwardSignals(Info info) {
  Arguments arguments(info);
  const int pid = arguments.Integer();
  if (!arguments.Require(pid >= 0, "expected a process id, or 0")) return {};
  const bool was_on = child.exchange(pid) != 0;
  if (was_on == (pid != 0)) return {};
  struct sigaction action {};
  action.sa_sigaction = Forward;
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  for (size_t i = 0; i < std::size(kForwarded); i++) {
    sigaction(kForwarded[i], was_on ? &former[i] : &action, was_on ? nullptr : &former[i]);
  }
  return {};
}

}  // namespace

void ExportProcessCalls(Napi::Env env, Napi::Object exports) {
  exports["socketPair"] = Napi::Function::New<SocketPair>(env);
  exports["receiveDescriptors"] = Napi::Function::New<ReceiveDescriptors>(env);
  exports["forwardSignals"] = Napi::Function::New<ForwardSignals>(env);
}

}  // namespace tapkit
