// Linux: its constants, and the calls that need no more than a few lines.
#include "linux.h"

#include <fcntl.h>
#include <link.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <charconv>
#include <climits>
#include <cstdio>
#include <iterator>
#include <utility>

#include "linux_threads.h"

// Kernel ABI values that the oldest supported headers lack.
#ifndef F_SEAL_FUTURE_WRITE
#define F_SEAL_FUTURE_WRITE 0x10
#endif
#ifndef F_SEAL_EXEC
#define F_SEAL_EXEC 0x20
#endif
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif
#ifndef SYS_pidfd_getfd
#define SYS_pidfd_getfd 438
#endif
#ifndef SYS_close_range
#define SYS_close_range 436
#endif

namespace fdmode::sys {
namespace {

constexpr unsigned long kPidFilesystem = 0x50494446;  // PID_FS_MAGIC
constexpr int kCompareFiles = 0;                      // KCMP_FILE
constexpr unsigned kCloseRangeUnshare = 2;            // CLOSE_RANGE_UNSHARE

std::pair<int, int> KernelVersion() {
  utsname system{};
  uname(&system);
  std::pair<int, int> version;
  const char* end = std::end(system.release);
  const char* dot = std::from_chars(system.release, end, version.first).ptr;
  std::from_chars(dot + 1, end, version.second);
  return version;
}

// A read into no memory fails with EFAULT if there is data, and leaves the data where it is.
int ReadIntoNothing(int fd, int position) {
  void* volatile nothing = nullptr;
  int result = Retry([&] { return pread(fd, nothing, 1, position); });
  return result == -EFAULT ? 1 : result;
}

}  // namespace

std::vector<Constant> OpenFlags() {
  auto flags = PortableOpenFlags();
  flags.insert(flags.end(), {{"O_DIRECT", O_DIRECT},
                             {"O_NOATIME", O_NOATIME},
                             {"O_PATH", O_PATH},
                             {"O_TMPFILE", O_TMPFILE}});
  return flags;
}

std::vector<Constant> OtherConstants() {
  auto constants = PortableSocketConstants();
  constants.insert(constants.end(), {{"AF_NETLINK", AF_NETLINK},
                                     {"AF_PACKET", AF_PACKET},
                                     {"F_SEAL_SEAL", F_SEAL_SEAL},
                                     {"F_SEAL_SHRINK", F_SEAL_SHRINK},
                                     {"F_SEAL_GROW", F_SEAL_GROW},
                                     {"F_SEAL_WRITE", F_SEAL_WRITE},
                                     {"F_SEAL_FUTURE_WRITE", F_SEAL_FUTURE_WRITE},
                                     {"F_SEAL_EXEC", F_SEAL_EXEC}});
  return constants;
}

bool KernelIsAtLeast(int major, int minor) {
  static const std::pair<int, int> version = KernelVersion();
  return version >= std::pair(major, minor);
}

bool IsOnFilesystem(int fd, unsigned long magic) {
  struct statfs filesystem;
  return Retry([&] { return fstatfs(fd, &filesystem); }) == 0 &&
         static_cast<unsigned long>(filesystem.f_type) == magic;
}

int WithSpareDescriptors(const std::function<int()>& job) {
  int result = job();
  if (result != -EMFILE) return result;
  try {
    std::thread([&] {
      if (!KernelIsAtLeast(5, 9) ||
          syscall(SYS_close_range, 0, UINT_MAX, kCloseRangeUnshare) == -1) {
        // The older way: copy the table, and make room in the copy.
        if (unshare(CLONE_FILES) == -1) return;
        // A scan takes three directories, and two descriptors for each thread.
        for (size_t fd = 0; fd < 3 + 2 * kMostThreads; fd++) close(fd);
      }
      result = job();
    }).join();
  } catch (const std::system_error&) {
    // No thread to be had: EMFILE stands.
  }
  return result;
}

int Sync(int fd, int data_only) {
  return Retry([=] { return data_only ? fdatasync(fd) : fsync(fd); });
}

int Dup(int fd, int to, int cloexec) {
  if (to < 0) return Retry([=] { return fcntl(fd, cloexec ? F_DUPFD_CLOEXEC : F_DUPFD, 0); });
  return Retry([=] { return dup3(fd, to, cloexec ? O_CLOEXEC : 0); });
}

int Pipe(int nonblock, int cloexec, int ends[2]) {
  return Retry(
      [=] { return pipe2(ends, (nonblock ? O_NONBLOCK : 0) | (cloexec ? O_CLOEXEC : 0)); });
}

int Poll(int fd, int for_writing, int timeout_ms) {
  // Asked for in a wait, a half-closed peer would end it at once, every time.
  return PollOne(fd, for_writing, timeout_ms == 0 ? POLLRDHUP : 0, timeout_ms);
}

int Peek(int fd, int position) {
  if (position != 0) return ReadIntoNothing(fd, position);
  // Generating the text clears a pending change, as of cgroup.events, so a fresh copy does that.
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
  return WithSpareDescriptors([&] {
    int copy = Retry([&] { return open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC | O_NOCTTY); });
    if (copy < 0) return copy;
    int result = ReadIntoNothing(copy, 0);
    Close(copy);
    return result;
  });
}

int QueuedBytes(int fd) { return IoctlCount(fd, FIONREAD); }

int PipeCapacity(int fd) {
  return Retry([=] { return fcntl(fd, F_GETPIPE_SZ); });
}

int GetSeals(int fd) {
  return Retry([=] { return fcntl(fd, F_GET_SEALS); });
}

int KcmpFile(int pid, int fd, int other_pid, int other_fd) {
  return Retry([=] { return syscall(SYS_kcmp, pid, other_pid, kCompareFiles, fd, other_fd); });
}

int KcmpThreads(int thread, int other_thread, int resource) {
  return Retry([=] { return syscall(SYS_kcmp, thread, other_thread, resource, 0, 0); });
}

int64_t PidfdInode(int pid) {
  if (!KernelIsAtLeast(5, 3)) return kUnsupported;
  int fd = Retry([=] { return syscall(SYS_pidfd_open, pid, 0); });
  if (fd < 0) return fd;
  Stat stat;
  // Before Linux 6.9, every pidfd has the same inode.
  int result = IsOnFilesystem(fd, kPidFilesystem) ? Fstat(fd, &stat) : kUnsupported;
  Close(fd);
  return result < 0 ? result : static_cast<int64_t>(stat.ino);
}

int PidfdGetfd(int pid, int fd) {
  if (!KernelIsAtLeast(5, 6)) return kUnsupported;
  int process = Retry([=] { return syscall(SYS_pidfd_open, pid, 0); });
  if (process < 0) return process;
  int copy = Retry([=] { return syscall(SYS_pidfd_getfd, process, fd, 0); });
  Close(process);
  return copy;
}

int CountAddons() {
  int count = 0;
  auto visit = [](dl_phdr_info* library, size_t, void* total) {
    *static_cast<int*>(total) += IsAddon(library->dlpi_name);
    return 0;
  };
  dl_iterate_phdr(visit, &count);
  return count;
}

int OnMainThread() { return syscall(SYS_gettid) == getpid(); }

}  // namespace fdmode::sys
