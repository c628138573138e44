#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "guest.h"

namespace tapkit {
namespace {

// How long to wait for a signal that is not pending yet. Linux signals the newest member of a process group first, so a
// signal to the whole group arrives here before the query does. The wait is for supervisors such as systemd, which
// signal each process of a service in turn.
constexpr timespec kSignalTimeout = {0, 10'000'000};

struct Question {
  int32_t signal;
  // A process id, 0 for the kernel, or negative for any sender.
  int32_t sender;
};

// Consumes pending instances of the signal until one has the given sender, and returns whether one did.
bool Took(Question question, const timespec& timeout) {
  sigset_t wanted;
  sigemptyset(&wanted);
  if (sigaddset(&wanted, question.signal) < 0) return false;
  siginfo_t details;
  while (sigtimedwait(&wanted, &details, &timeout) > 0) {
    if (question.sender < 0 || (details.si_code <= 0 ? details.si_pid : 0) == question.sender) return true;
  }
  return false;
}

bool Answer(bool value) { return write(STDOUT_FILENO, &value, 1) == 1; }

}  // namespace

int Witness(const char* name) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  prctl(PR_SET_NAME, name);
  Answer(true);
  Question questions[64];
  for (ssize_t length; (length = read(STDIN_FILENO, questions, sizeof questions)) > 0;) {
    for (size_t i = 0; i < length / sizeof(Question); i++) {
      if (!Answer(Took(questions[i], i == 0 ? kSignalTimeout : timespec{}))) return 1;
    }
  }
  return 0;
}

}  // namespace tapkit
