// Runs a command with one system call refused, as a container's seccomp profile does. Usage: deny CALL ERRNO COMMAND...
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int argc, char **argv) {
  if (argc < 4) return 2;
  int call = SYS_io_uring_setup;
  if (strcmp(argv[1], "unshare") == 0) call = SYS_unshare;
  if (strcmp(argv[1], "io_setup") == 0) call = SYS_io_setup;
  if (strcmp(argv[1], "io_submit") == 0) call = SYS_io_submit;
  if (strcmp(argv[1], "preadv2") == 0) call = SYS_preadv2;
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | atoi(argv[2])),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const struct sock_fprog program = {sizeof rules / sizeof *rules, rules};
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0) execvp(argv[3], argv + 3);
  perror("deny");
  return 127;
}
