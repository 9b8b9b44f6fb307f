// Starts a command with exactly the descriptors asked for:
//
//   factory [--stay | --orphan] [--limit N] [--user ID] FD[,FD]=KIND[:ARGUMENT]... -- COMMAND...
//
// A kind with two ends takes two numbers, and an end numbered -1 is closed. With --stay the parent
// lives on and holds them too; with --orphan it exits before the command starts.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <grp.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kParked = 900 };

static const char* current = "factory";

static int must(long result) {
  if (result >= 0) return result;
  perror(current);
  exit(99);
}

static int same(const char* a, const char* b) { return strcmp(a, b) == 0; }

// FLAGS:PATH, with flags joined by '+'.
static int open_file(char* argument) {
  static const struct {
    const char* name;
    int flag;
  } kFlags[] = {{"wronly", O_WRONLY}, {"rdwr", O_RDWR},         {"append", O_APPEND},
                {"create", O_CREAT},  {"nonblock", O_NONBLOCK}, {"sync", O_SYNC},
                {"path", O_PATH},     {"nofollow", O_NOFOLLOW}, {"tmpfile", O_TMPFILE}};
  char* names = strsep(&argument, ":");
  int flags = O_NOCTTY;
  for (size_t i = 0; i < sizeof kFlags / sizeof *kFlags; i++) {
    if (strstr(names, kFlags[i].name)) flags |= kFlags[i].flag;
  }
  int fd = must(open(argument, flags, 0666));
  if (strstr(names, "flock")) must(flock(fd, LOCK_EX));
  return fd;
}

static int loopback(int family, int type) {
  struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_addr = in6addr_loopback};
  int fd = must(socket(family, type, 0));
  if (family == AF_INET) must(bind(fd, (struct sockaddr*)&v4, sizeof v4));
  if (family == AF_INET6) must(bind(fd, (struct sockaddr*)&v6, sizeof v6));
  if (type == SOCK_STREAM) must(listen(fd, 8));
  return fd;
}

static int mptcp_listener(void) {
  enum { kMptcp = 262 };
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  int fd = must(socket(AF_INET, SOCK_STREAM, kMptcp));
  must(bind(fd, (struct sockaddr*)&address, sizeof address));
  must(listen(fd, 8));
  return fd;
}

static void tcp_pair(int ends[2]) {
  struct sockaddr_in address;
  socklen_t length = sizeof address;
  int listener = loopback(AF_INET, SOCK_STREAM);
  must(getsockname(listener, (struct sockaddr*)&address, &length));
  ends[0] = must(socket(AF_INET, SOCK_STREAM, 0));
  must(connect(ends[0], (struct sockaddr*)&address, length));
  ends[1] = must(accept(listener, NULL, NULL));
  close(listener);
}

static int unix_listener(const char* path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, path, sizeof address.sun_path - 1);
  if (path[0] == '@') address.sun_path[0] = '\0';
  int fd = must(socket(AF_UNIX, SOCK_STREAM, 0));
  must(bind(fd, (struct sockaddr*)&address, offsetof(struct sockaddr_un, sun_path) + strlen(path)));
  must(listen(fd, 8));
  return fd;
}

static int unix_connection(const char* path) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  strncpy(address.sun_path, path, sizeof address.sun_path - 1);
  int fd = must(socket(AF_UNIX, SOCK_STREAM, 0));
  must(connect(fd, (struct sockaddr*)&address, sizeof address));
  return fd;
}

static int memfd(const char* seals) {
  int fd = must(memfd_create("scratch", MFD_ALLOW_SEALING));
  if (*seals) must(fcntl(fd, F_ADD_SEALS, same(seals, "write") ? F_SEAL_WRITE : F_SEAL_GROW));
  return fd;
}

// The name is the kernel's, without its slash. After it, ":deleted" removes the name again.
static int message_queue(char* argument) {
  const char* name = strsep(&argument, ":");
  int fd = must(syscall(SYS_mq_open, name, O_RDWR | O_CREAT, 0600, NULL));
  if (argument) must(syscall(SYS_mq_unlink, name));
  return fd;
}

static int make_single(const char* kind, char* argument) {
  sigset_t none;
  unsigned ring_parameters[30] = {0};
  sigemptyset(&none);
  if (same(kind, "open")) return open_file(argument);
  if (same(kind, "dup")) return dup(atoi(argument));
  if (same(kind, "tcp")) return loopback(AF_INET, SOCK_STREAM);
  if (same(kind, "tcp6")) return loopback(AF_INET6, SOCK_STREAM);
  if (same(kind, "mptcp")) return mptcp_listener();
  if (same(kind, "udp")) return loopback(AF_INET, SOCK_DGRAM);
  if (same(kind, "unbound")) return socket(AF_INET, SOCK_STREAM, 0);
  if (same(kind, "unix")) return unix_listener(argument);
  if (same(kind, "connect")) return unix_connection(argument);
  if (same(kind, "netlink")) return socket(AF_NETLINK, SOCK_RAW, 0);
  if (same(kind, "memfd")) return memfd(argument);
  if (same(kind, "mqueue")) return message_queue(argument);
  if (same(kind, "eventfd")) return eventfd(0, EFD_NONBLOCK);
  if (same(kind, "epoll")) return epoll_create1(0);
  if (same(kind, "timerfd")) return timerfd_create(CLOCK_MONOTONIC, 0);
  if (same(kind, "signalfd")) return signalfd(-1, &none, 0);
  if (same(kind, "inotify")) return inotify_init();
  if (same(kind, "pidfd")) return syscall(SYS_pidfd_open, getpid(), 0);
  if (same(kind, "io_uring")) return syscall(SYS_io_uring_setup, 2, ring_parameters);
  fprintf(stderr, "unknown kind %s\n", kind);
  exit(99);
}

static void make(const char* kind, char* argument, int ends[2]) {
  if (same(kind, "pipe")) {
    must(pipe2(ends, same(argument, "nonblock") ? O_NONBLOCK : 0));
    if (same(argument, "token")) must(write(ends[1], "+", 1));
  } else if (same(kind, "socketpair")) {
    must(socketpair(AF_UNIX, same(argument, "dgram") ? SOCK_DGRAM : SOCK_STREAM, 0, ends));
  } else if (same(kind, "tcppair")) {
    tcp_pair(ends);
  } else if (same(kind, "pty")) {
    ends[0] = must(posix_openpt(O_RDWR | O_NOCTTY));
    must(unlockpt(ends[0]));
    ends[1] = must(open(ptsname(ends[0]), O_RDWR | O_NOCTTY));
  } else {
    ends[0] = must(make_single(kind, argument));
  }
}

static void place(char* spec) {
  current = strdup(spec);
  int numbers[2] = {-1, -1}, ends[2] = {-1, -1}, parked[2] = {-1, -1};
  sscanf(strsep(&spec, "="), "%d,%d", &numbers[0], &numbers[1]);
  char* kind = strsep(&spec, ":");
  if (same(kind, "closed")) {
    close(numbers[0]);
    return;
  }
  make(kind, spec ? spec : "", ends);
  for (int i = 0; i < 2 && ends[i] >= 0; i++) {
    parked[i] = must(fcntl(ends[i], F_DUPFD, kParked));
    close(ends[i]);
  }
  for (int i = 0; i < 2 && parked[i] >= 0; i++) {
    if (numbers[i] >= 0) must(dup2(parked[i], numbers[i]));
    close(parked[i]);
  }
}

// Exits as the last child does.
static void outlive_children(void) {
  int status, last = 0;
  while (wait(&status) > 0) last = WIFEXITED(status) ? WEXITSTATUS(status) : 98;
  exit(last);
}

int main(int argc, char** argv) {
  int stay = 0, orphan = 0, user = -1, at = 1;
  struct rlimit limit = {0, 0};
  for (; at < argc && argv[at][0] == '-' && argv[at][1] == '-' && argv[at][2]; at++) {
    if (same(argv[at], "--stay")) stay = 1;
    if (same(argv[at], "--orphan")) orphan = 1;
    if (same(argv[at], "--limit")) limit.rlim_cur = limit.rlim_max = atol(argv[++at]);
    if (same(argv[at], "--user")) user = atoi(argv[++at]);
  }
  closefrom(3);
  // This process adopts the orphan, so that it never meets a process outside the test.
  if (orphan && (must(prctl(PR_SET_CHILD_SUBREAPER, 1)), must(fork()))) outlive_children();

  for (; !same(argv[at], "--"); at++) place(argv[at]);
  pid_t parent = getpid();
  if (stay && must(fork())) outlive_children();
  if (stay) must(prctl(PR_SET_PDEATHSIG, SIGKILL));
  if (orphan && must(fork())) return 0;
  while (orphan && getppid() == parent) usleep(200);

  if (limit.rlim_cur) must(setrlimit(RLIMIT_NOFILE, &limit));
  if (user >= 0) must(setgroups(0, NULL) | setgid(user) | setuid(user));
  current = argv[at + 1];
  return must(execvp(current, argv + at + 1));
}
