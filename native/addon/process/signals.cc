// Catches signals and reports them through a pipe. Node's own handlers do not report a signal's sender, and Node has no
// names for the real-time signals.
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>

#include <atomic>

#include "../../linux/descriptor.h"
#include "../arguments.h"
#include "process.h"

namespace tapkit {
namespace {

using Info = const Napi::CallbackInfo&;

// Signals that are not caught, because they concern this process: faults, children, terminal access and V8's profiler.
constexpr int kOurOwn[] = {SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV, SIGSYS, SIGCHLD, SIGTTIN, SIGTTOU, SIGPROF};

struct sigaction former[NSIG];
bool is_caught[NSIG];
// The write end of the pipe. It is never closed, because a handler may be running on any thread.
std::atomic<int> reports{-1};

void Report(int signal, siginfo_t* details, void*) {
  const int error = errno;
  const int32_t record[] = {signal, details->si_code <= 0 ? details->si_pid : 0};
  // Skip signals that this process appears to have sent to itself, as SIGPIPE from a write and SIGABRT from abort(3)
  // do.
  if (record[1] != getpid()) Check(write(reports, record, sizeof record));
  errno = error;
}

Napi::Value CatchSignals(Info info) {
  if (reports >= 0) return Result(info, -EBUSY);
  int ends[2];
  if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0) return Result(info, -errno);
  reports = ends[1];
  struct sigaction action {};
  action.sa_sigaction = Report;
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  // Block all signals during the handler, because nested handlers would report their signals in reverse order.
  sigfillset(&action.sa_mask);
  for (int signal = 1; signal < NSIG; signal++) {
    bool is_ours = false;
    for (int own : kOurOwn) is_ours |= signal == own;
    // This fails for SIGKILL, SIGSTOP and the C library's own signals.
    is_caught[signal] = !is_ours && sigaction(signal, &action, &former[signal]) == 0;
  }
  return Result(info, ends[0]);
}

void ReleaseSignals(Info) {
  for (int signal = 1; signal < NSIG; signal++) {
    if (std::exchange(is_caught[signal], false)) sigaction(signal, &former[signal], nullptr);
  }
}

void RaiseUnhandled(Info info) {
  Arguments arguments(info);
  const int signal = arguments.Integer();
  struct sigaction standard {}, handled;
  standard.sa_handler = SIG_DFL;
  if (!arguments || sigaction(signal, &standard, &handled) < 0) return;
  raise(signal);
  sigaction(signal, &handled, nullptr);
}

void TerminateWithParent(Info) { prctl(PR_SET_PDEATHSIG, SIGTERM); }

}  // namespace

void ReportBirth() {
  const int32_t record[] = {0, 0};
  Check(write(reports, record, sizeof record));
}

void ExportSignalCalls(Napi::Env env, Napi::Object exports) {
  exports["catchSignals"] = Napi::Function::New<CatchSignals>(env);
  exports["releaseSignals"] = Napi::Function::New<ReleaseSignals>(env);
  exports["raiseUnhandled"] = Napi::Function::New<RaiseUnhandled>(env);
  exports["terminateWithParent"] = Napi::Function::New<TerminateWithParent>(env);
}

}  // namespace tapkit
