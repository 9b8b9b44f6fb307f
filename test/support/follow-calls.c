// Makes system calls on a descriptor that it was passed: follow-calls ACTION...
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kCloseRange = 436, kFirstProbe = 10, kCalls = 470, kArguments = 5, kRefuse = 0x5eccf117 };

static int fd = 7;

static void* read_it(void* unused) {
  char byte;
  return read(fd, &byte, 1) < 0 ? NULL : unused;
}

static void open_path(const char* format, int pid) {
  char path[64];
  snprintf(path, sizeof path, format, fd, pid);
  close(open(path, O_RDONLY));
}

static void send_it(void) {
  int pair[2];
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(2 * sizeof fd)] = {0};
  struct iovec data = {"a", 1};
  struct msghdr message = {NULL, 0, &data, 1, control, sizeof control, 0};
  *CMSG_FIRSTHDR(&message) = (struct cmsghdr){CMSG_LEN(2 * sizeof fd), SOL_SOCKET, SCM_RIGHTS};
  memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), (int[]){2, fd}, 2 * sizeof fd);
  if (socketpair(AF_UNIX, SOCK_DGRAM, 0, pair) || sendmsg(pair[0], &message, 0) != 1) exit(97);
}

static void select_it(int chosen) {
  fd_set set;
  FD_ZERO(&set);
  FD_SET(chosen, &set);
  select(64, NULL, &set, NULL, &(struct timeval){0, 0});
}

// Opens a descriptor for each argument of each call, and starts the command with them.
static int open_probes(char** command) {
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  int file = open("/etc/passwd", O_RDONLY | O_CLOEXEC);
  for (int i = 0; i < kCalls * kArguments; i++) dup2(file, kFirstProbe + i);
  return execv(command[0], command);
}

// A tracer sees each call begin, and then the filter refuses it.
static void make_every_call(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[5])),
      BPF_JUMP(BPF_JMP | BPF_JEQ, kRefuse, 0, 1),
      BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | ENOSYS),
      BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
  };
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, rules})) exit(96);
  for (long call = 0, at = kFirstProbe; call < kCalls; call++, at += kArguments) {
    // No filter can refuse x64's two calls for uprobes, which kill any other caller.
    if (call != 335 && call != 336)
      syscall(call, at, at + 1, at + 2, at + 3, at + 4, (long)kRefuse);
  }
  syscall(SYS_exit_group, 0L, 0L, 0L, 0L, 0L, 0L);
}

// A new child puts one eventfd in the place of another, or leaves it, and starts the command.
static int start_with_eventfd(int replaces, char** command) {
  int first = eventfd(0, 0), second = eventfd(0, EFD_CLOEXEC);
  if (fork() != 0) return wait(NULL) < 0;
  if (replaces) dup2(second, first);
  return execvp(command[0], command);
}

static void act(const char* action) {
#define ON(name) if (!strcmp(action, name))
  pthread_t thread;
  struct stat status;
  ON("read") read_it(NULL);
  ON("read-in-thread") pthread_create(&thread, NULL, read_it, NULL), pthread_join(thread, NULL);
  ON("lseek") lseek(fd, 0, SEEK_CUR);
  ON("isatty") isatty(fd);
  ON("mmap") mmap(NULL, 1, PROT_READ, MAP_PRIVATE, fd, 0);
  ON("mmap-anonymous") mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, fd, 0);
  ON("poll") poll((struct pollfd[]){{2, POLLOUT, 0}, {fd, POLLIN, 0}}, 2, 0);
  ON("poll-no-events") poll(&(struct pollfd){fd, 0, 0}, 1, 0);
  ON("select") select_it(fd);
  ON("select-other") select_it(2);
  ON("epoll") epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, fd, &(struct epoll_event){0});
  ON("send") send_it();
  ON("lock") lockf(fd, F_TEST, 0);
  ON("accept") accept(fd, NULL, NULL);
  ON("open-dev") open_path("/dev/fd/%d", 0);
  ON("open-self") open_path("/proc/self/fd/%d", 0);
  ON("open-pid") open_path("/proc/%2$d/fd/%1$d", getpid());
  ON("open-other") dup2(open("/", O_RDONLY), 10 * fd), open_path("/dev/fd/%d0", 0);
  ON("open-mapped") open(mmap(NULL, 1, PROT_READ, MAP_PRIVATE, 0, 0), O_RDONLY);
  ON("fstat") fstat(fd, &status), statx(fd, "", AT_EMPTY_PATH, 0, &(struct statx){0});
  ON("flags") fcntl(fd, F_SETFL, fcntl(fd, F_GETFL)), fcntl(fd, F_SETFD, 0), ioctl(fd, FIOCLEX);
  ON("on-stdin") fd = 0;
  ON("to-stdin") dup2(fd, 0);
  ON("dup") fd = dup(fd);
  ON("dup2") fd = dup2(fd, 40);
  ON("dup3") fd = dup3(fd, 41, O_CLOEXEC);
  ON("dupfd") fd = fcntl(fd, F_DUPFD, 50);
  ON("close") close(fd);
  ON("close-first") close(7);
  ON("close-range") syscall(kCloseRange, 3, ~0U, 0);
  ON("mark-range") syscall(kCloseRange, 3, ~0U, 4);
  ON("replace") dup2(open("/dev/null", O_RDONLY), fd);
  ON("failed-replace") dup2(999, fd);
  ON("fork") if (fork() != 0) wait(NULL), exit(0);
  ON("fork-and-close") if (fork() != 0) close(fd), wait(NULL), exit(0);
  ON("spend") for (int i = 0; i < 11000; i++) getppid();
  ON("every-call") make_every_call();
  // A process is switched out at each stop.
  ON("count-stops") {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    printf("%ld\n", usage.ru_nvcsw);
  }
}

int main(int argc, char** argv) {
  if (argc > 2 && !strcmp(argv[1], "open-probes")) return open_probes(argv + 2);
  if (argc > 2 && !strcmp(argv[1], "leave-eventfd")) return start_with_eventfd(0, argv + 2);
  if (argc > 2 && !strcmp(argv[1], "replace-eventfd")) return start_with_eventfd(1, argv + 2);
  for (int i = 1; i < argc; i++) act(argv[i]);
  return 0;
}
