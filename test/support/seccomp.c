// Starts a command under a seccomp filter:
//
//   seccomp kill|refuse NUMBER... -- COMMAND...
//
// The numbers are the system calls that it may make. Any other kills it, or fails with EPERM. A
// filter that refuses also refuses netlink sockets, as RestrictAddressFamilies= does.
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct sock_filter program[BPF_MAXINSNS];
static unsigned short length;

static void load(unsigned offset) {
  program[length++] = (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset);
}

static void skip_unless(unsigned value, int count) {
  program[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, count);
}

static void answer(unsigned action) {
  program[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, action);
}

int main(int argc, char** argv) {
  int kill = argc > 1 && strcmp(argv[1], "kill") == 0;
  if (!kill) {
    load(offsetof(struct seccomp_data, nr));
    skip_unless(SYS_socket, 3);
    load(offsetof(struct seccomp_data, args[0]));
    skip_unless(AF_NETLINK, 1);
    answer(SECCOMP_RET_ERRNO | EAFNOSUPPORT);
  }
  load(offsetof(struct seccomp_data, nr));
  int at = 2;
  for (; strcmp(argv[at], "--") != 0; at++) {
    skip_unless(atoi(argv[at]), 1);
    answer(SECCOMP_RET_ALLOW);
  }
  answer(kill ? SECCOMP_RET_KILL_PROCESS : SECCOMP_RET_ERRNO | EPERM);

  struct sock_fprog filter = {length, program};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0) {
    execvp(argv[at + 1], argv + at + 1);
  }
  perror("seccomp");
  return 99;
}
