// Starts and reaps a child process without libuv. libuv would put the child's standard streams in blocking mode for
// every process that shares them, and it reports death by a real-time signal as success.
#include <signal.h>
#include <sys/wait.h>

#include <cstring>
#include <vector>

#include "../../linux/descriptor.h"
#include "../arguments.h"
#include "process.h"

namespace tapkit {
namespace {

using Info = const Napi::CallbackInfo&;

// Runs in the child after vfork, so it shares the parent's memory and starts with every signal blocked. It returns only
// if the program cannot be executed.
int BecomeProgram(char* const* words, int output) {
  ReportBirth();
  struct sigaction standard {};
  standard.sa_handler = SIG_DFL;
  for (int signal = 1; signal < NSIG; signal++) sigaction(signal, &standard, nullptr);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  if (dup2(output, STDOUT_FILENO) >= 0) execvp(words[0], words);
  return -errno;
}

// This uses vfork and execvp because posix_spawnp(3), unlike env(1), does not pass a script without a #! line to the
// shell.
[[gnu::noinline]] int Start(char* const* words, int output) {
  volatile int error = 0;
  const pid_t pid = vfork();
  if (pid == 0) {
    error = BecomeProgram(words, output);
    _exit(127);
  }
  if (pid < 0) return -errno;
  if (!error) return pid;
  waitpid(pid, nullptr, 0);
  return error;
}

Napi::Value Spawn(Info info) {
  Arguments arguments(info);
  const Span<uint8_t> text = arguments.Bytes();
  const int output = arguments.Integer();
  if (!arguments.Require(text.size > 0 && text.data[text.size - 1] == 0, "expected words that end in a zero")) return {};
  std::string copy(reinterpret_cast<const char*>(text.data), text.size);
  std::vector<char*> words;
  for (size_t at = 0; at < copy.size(); at += strlen(&copy[at]) + 1) words.push_back(&copy[at]);
  words.push_back(nullptr);
  sigset_t all, former;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, &former);
  const int result = Start(words.data(), output);
  sigprocmask(SIG_SETMASK, &former, nullptr);
  return Result(info, result);
}

const char* KindOf(int code) {
  if (code == CLD_EXITED) return "exited";
  if (code == CLD_STOPPED) return "stopped";
  return code == CLD_CONTINUED ? "continued" : "killed";
}

Napi::Value Reap(Info info) {
  Arguments arguments(info);
  const int pid = arguments.Integer();
  if (!arguments.Require(pid > 0, "expected a process id")) return {};
  siginfo_t details{};
  if (waitid(P_PID, pid, &details, WEXITED | WSTOPPED | WCONTINUED | WNOHANG) < 0) return Result(info, -errno);
  if (details.si_pid == 0) return Result(info, 0);
  Napi::Object change = Napi::Object::New(info.Env());
  change["kind"] = KindOf(details.si_code);
  change["code"] = details.si_status;
  return change;
}

Napi::Value ProcessGroup(Info info) {
  Arguments arguments(info);
  const int pid = arguments.Integer();
  return arguments ? Result(info, Check(getpgid(pid))) : Napi::Value();
}

}  // namespace

void ExportChildCalls(Napi::Env env, Napi::Object exports) {
  exports["spawn"] = Napi::Function::New<Spawn>(env);
  exports["reap"] = Napi::Function::New<Reap>(env);
  exports["processGroup"] = Napi::Function::New<ProcessGroup>(env);
}

}  // namespace tapkit
