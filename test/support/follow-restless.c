// For ever forks, starts threads, signals itself, and executes itself again from a new thread.
// It echoes each byte of stdin once it has begun anew, and exits at the end of stdin.
#define _GNU_SOURCE
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kIdleThreads = 50, kBusyThreads = 2, kSignalsEach = 5 };

static char** command;
static __thread volatile sig_atomic_t received;

static void count(int signal) { received += signal > 0; }

// The handler has run by the time that raise returns, unless a tracer has dropped the signal.
static void signal_self(void) {
  for (int i = 0; i < kSignalsEach; i++) {
    int before = received;
    raise(SIGRTMIN);
    if (received != before + 1) puts("a signal was lost"), fflush(stdout);
  }
}

static void* idle(void* unused) {
  for (;;) pause();
  return unused;
}

static void* fork_and_signal(void* unused) {
  for (;;) {
    signal_self();
    pid_t pid = fork();
    if (pid == 0) signal_self(), execl("/bin/true", "true", NULL), _exit(98);
    waitpid(pid, NULL, 0);
  }
  return unused;
}

static void* execute_again(void* unused) {
  signal_self();
  execv(command[0], command);
  _exit(97);
  return unused;
}

int main(int argc, char** argv) {
  pthread_t thread;
  char byte;
  command = argv;
  signal(SIGRTMIN, count);
  // The children of the threads that the exec ended.
  while (waitpid(-1, NULL, WNOHANG) > 0) continue;
  if (poll(&(struct pollfd){0, POLLIN, 0}, 1, 0) == 1) {
    if (read(0, &byte, 1) != 1 || write(1, &byte, 1) != 1) return argc - 1;
  }
  for (int i = 0; i < kBusyThreads; i++) pthread_create(&thread, NULL, fork_and_signal, NULL);
  for (int i = 0; i < kIdleThreads; i++) pthread_create(&thread, NULL, idle, NULL);
  pthread_create(&thread, NULL, execute_again, NULL);
  idle(NULL);
}
