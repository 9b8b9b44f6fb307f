// Linux: its constants, and the calls that need no more than a line or two.
#include "linux.h"

#include <fcntl.h>
#include <link.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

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

namespace fdmode::sys {
namespace {

constexpr unsigned long kPidFilesystem = 0x50494446;  // PID_FS_MAGIC
constexpr int kCompareFiles = 0;                      // KCMP_FILE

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

bool IsOnFilesystem(int fd, unsigned long magic) {
  struct statfs filesystem;
  return Retry([&] { return fstatfs(fd, &filesystem); }) == 0 &&
         static_cast<unsigned long>(filesystem.f_type) == magic;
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

int PipeCapacity(int fd) {
  return Retry([=] { return fcntl(fd, F_GETPIPE_SZ); });
}

int GetSeals(int fd) {
  return Retry([=] { return fcntl(fd, F_GET_SEALS); });
}

int CompareDescriptions(int pid, int fd, int other_pid, int other_fd) {
  return Retry([=] { return syscall(SYS_kcmp, pid, other_pid, kCompareFiles, fd, other_fd); });
}

int CompareThreads(int thread, int other_thread, int resource) {
  return Retry([=] { return syscall(SYS_kcmp, thread, other_thread, resource, 0, 0); });
}

int64_t ProcessIdentity(int pid) {
  int fd = Retry([=] { return syscall(SYS_pidfd_open, pid, 0); });
  if (fd < 0) return fd;
  Stat stat;
  // Before Linux 6.9, every pidfd has the same inode.
  int result = IsOnFilesystem(fd, kPidFilesystem) ? Fstat(fd, &stat) : kUnsupported;
  Close(fd);
  return result < 0 ? result : static_cast<int64_t>(stat.ino);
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
