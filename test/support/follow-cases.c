// The ways to start a program that a tracer can get wrong: follow-cases CASE [COMMAND...]
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kThreads = 4, kSpawnsEach = 100 };

static char** command;
static volatile sig_atomic_t received, done;

static int status_of(pid_t pid) {
  int status;
  return waitpid(pid, &status, __WALL) == pid && WIFEXITED(status) ? WEXITSTATUS(status) : 99;
}

static void* execute(void* unused) {
  execvp(command[0], command);
  _exit(98);
  return unused;
}

static int with_spawn(void) {
  pid_t pid;
  return posix_spawnp(&pid, command[0], NULL, NULL, command, environ) ? 97 : status_of(pid);
}

static int with_vfork(void) {
  pid_t pid = vfork();
  if (pid == 0) execute(NULL);
  return status_of(pid);
}

// With no signal for its parent, a new process is reported as a thread is.
static int with_clone(long flags) {
  pid_t pid = syscall(SYS_clone, flags, 0, 0, 0, 0);
  if (pid == 0) execute(NULL);
  return flags & CLONE_PARENT ? 0 : status_of(pid);
}

// The child waits until its parent has opened 8, in the table that they share.
static int with_shared_table(void) {
  pid_t pid = syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0);
  while (pid == 0 && fcntl(8, F_GETFD) < 0) usleep(1000);
  if (pid == 0) execute(NULL);
  dup2(open("/etc/group", O_RDONLY | O_CLOEXEC), 8);
  return status_of(pid);
}

static void* spawn_many(void* unused) {
  for (int i = 0; i < kSpawnsEach; i++) {
    if (i % 3 == 0 ? with_spawn() : i % 3 == 1 ? with_vfork() : with_clone(SIGCHLD)) exit(96);
  }
  return unused;
}

static void* spawn_at_each_line(void* unused) {
  char line[80];
  while (fgets(line, sizeof line, stdin)) with_spawn();
  exit(0);
  return unused;
}

static void count(int signal) { received += signal > 0; }

static void* signal_self(void* unused) {
  while (!done) raise(SIGUSR1);
  return unused;
}

static void start_threads(pthread_t* threads, int count, void* (*job)(void*)) {
  for (int i = 0; i < count; i++) pthread_create(&threads[i], NULL, job, NULL);
}

static void* crash(void* nowhere) { return *(void* volatile*)nowhere; }

static void execute_at_signal(int signal) { execute(&signal); }

static void say_pid(void) {
  printf("%d\n", getpid());
  fflush(stdout);
}

int main(int argc, char** argv) {
  const char* name = argc > 1 ? argv[1] : "";
  pthread_t threads[kThreads];
  command = argv + 2;
  dup2(open("/etc/passwd", O_RDONLY | O_CLOEXEC), 7);
  signal(SIGUSR1, count);
  signal(SIGRTMIN, count);

  if (!strcmp(name, "posix_spawn")) return with_spawn();
  if (!strcmp(name, "vfork")) return with_vfork();
  if (!strcmp(name, "clone")) return with_clone(0);
  if (!strcmp(name, "clone-parent")) return with_clone(CLONE_PARENT | SIGCHLD);
  if (!strcmp(name, "clone-files")) return with_shared_table();
  if (!strcmp(name, "not-dumpable")) return prctl(PR_SET_DUMPABLE, 0) || with_clone(SIGCHLD);
  if (!strcmp(name, "crash")) crash(NULL);
  if (!strcmp(name, "abort")) abort();
#ifdef __x86_64__
  if (!strcmp(name, "breakpoint")) __asm__("int3");
#else
  if (!strcmp(name, "breakpoint")) __builtin_trap();
#endif
  if (!strcmp(name, "crash-in-thread")) {
    start_threads(threads, 1, crash);
    for (;;) pause();
  }
  if (!strcmp(name, "survive")) {
    raise(SIGSEGV);
    signal(SIGSEGV, execute_at_signal);
    crash(NULL);
  }
  if (!strcmp(name, "exec-from-thread")) {
    start_threads(threads, 1, execute);
    for (;;) pause();
  }
  if (!strcmp(name, "first-thread-exits")) {
    start_threads(threads, 1, spawn_at_each_line);
    say_pid();
    pthread_exit(NULL);
  }
  if (!strcmp(name, "storm")) {
    start_threads(threads, kThreads, spawn_many);
    for (int i = 0; i < kThreads; i++) pthread_join(threads[i], NULL);
    return 0;
  }
  if (!strcmp(name, "signal-storm")) {
    start_threads(threads, kThreads, signal_self);
    for (int i = 0; i < 10; i++) with_spawn();
    done = 1;
    return 0;
  }
  // Until its parent dies. Real-time signals are queued, so each that is lost can be counted.
  if (!strcmp(name, "count-signals")) {
    pid_t tracer = getppid();
    int sent = 0;
    say_pid();
    for (; getppid() == tracer; sent++) raise(SIGRTMIN);
    printf("%d lost\n", sent - received);
    return 0;
  }
  // epoll_wait fails with EINTR if a tracer so much as stops it.
  if (!strcmp(name, "epoll")) {
    struct epoll_event event = {.events = EPOLLIN};
    int poller = epoll_create1(EPOLL_CLOEXEC);
    epoll_ctl(poller, EPOLL_CTL_ADD, 0, &event);
    say_pid();
    return epoll_wait(poller, &event, 1, -1) == 1 ? 0 : 95;
  }
  return 94;
}
