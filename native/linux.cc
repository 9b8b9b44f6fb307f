// Linux: questions about one descriptor.
#include "linux.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <climits>
#include <cstdio>
#include <cstring>
#include <string_view>
#include <utility>

// Kernel ABI values that the oldest supported headers lack.
#ifndef F_SEAL_FUTURE_WRITE
#define F_SEAL_FUTURE_WRITE 0x10
#endif
#ifndef F_SEAL_EXEC
#define F_SEAL_EXEC 0x20
#endif

// glibc's stat wrappers are symbols of version 2.33, which would raise the binary's floor. On
// these machines the kernel's struct is glibc's, so the call can be made directly.
#if defined(__GLIBC__) && defined(__LP64__) && (defined(__x86_64__) || defined(__aarch64__))
#define FDMODE_DIRECT_STAT
#endif

namespace fdmode::sys {
namespace {

constexpr unsigned long kPipeFilesystem = 0x50495045;  // PIPEFS_MAGIC
constexpr int kCompareFiles = 0;                       // KCMP_FILE
constexpr std::string_view kDeletedMark = " (deleted)";

constexpr std::pair<std::string_view, Kind> kAnonymousKinds[] = {
    {"anon_inode:[eventfd]", Kind::kEventfd},  {"anon_inode:[eventpoll]", Kind::kEpoll},
    {"anon_inode:[timerfd]", Kind::kTimerfd},  {"anon_inode:[signalfd]", Kind::kSignalfd},
    {"anon_inode:inotify", Kind::kInotify},    {"anon_inode:[pidfd]", Kind::kPidfd},
    {"anon_inode:[io_uring]", Kind::kIoUring},
};

bool StartsWith(std::string_view text, std::string_view prefix) {
  return text.substr(0, prefix.size()) == prefix;
}

int ReadOwnLink(int directory, int fd, std::string* name) {
  char path[32];
  snprintf(path, sizeof path, directory < 0 ? "/proc/self/fd/%d" : "%d", fd);
  return ReadLinkAt(directory < 0 ? AT_FDCWD : directory, path, name);
}

bool IsAnonymousPipe(int fd) {
  struct statfs filesystem;
  return Retry([&] { return fstatfs(fd, &filesystem); }) == 0 &&
         static_cast<unsigned long>(filesystem.f_type) == kPipeFilesystem;
}

// A terminal that has hung up fails every ioctl with EIO.
bool IsTerminal(int fd) { return isatty(fd) || errno == EIO; }

// Whether `path` leads to the row's file, or might: a refusal to look proves nothing.
bool MayName(const std::string& path, const Row& row) {
  Stat found;
  int error = StatAt(AT_FDCWD, path.c_str(), AT_SYMLINK_NOFOLLOW, &found);
  if (error < 0) return error != -ENOENT && error != -ENOTDIR && error != -ENAMETOOLONG;
  return found.dev == row.stat.dev && found.ino == row.stat.ino;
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

int StatAt(int directory, const char* path, int flags, Stat* stat) {
  struct stat raw;
#ifdef FDMODE_DIRECT_STAT
  int result = Retry([&] { return syscall(SYS_newfstatat, directory, path, &raw, flags); });
#else
  int result = Retry([&] { return fstatat(directory, path, &raw, flags); });
#endif
  if (result == 0) *stat = ToStat(raw);
  return result;
}

int Fstat(int fd, Stat* stat) {
  struct stat raw;
#ifdef FDMODE_DIRECT_STAT
  int result = Retry([&] { return syscall(SYS_fstat, fd, &raw); });
#else
  int result = Retry([&] { return fstat(fd, &raw); });
#endif
  if (result < 0) return result;
  *stat = ToStat(raw);
  if (stat->kind == Kind::kFifo && IsAnonymousPipe(fd)) stat->kind = Kind::kPipe;
  if (stat->kind == Kind::kCharDevice && IsTerminal(fd)) stat->kind = Kind::kTty;
  if (KindNeedsName(*stat)) {
    std::string name;
    ReadOwnLink(-1, fd, &name);
    RefineKind(name, stat);
  }
  return 0;
}

int ReadLinkAt(int directory, const char* path, std::string* name) {
  char buffer[PATH_MAX];
  ssize_t length = Retry([&] { return readlinkat(directory, path, buffer, sizeof buffer); });
  if (length < 0) return static_cast<int>(length);
  name->assign(buffer, length);
  return 0;
}

bool KindNeedsName(const Stat& stat) {
  return stat.kind == Kind::kUnknown || (stat.kind == Kind::kFile && stat.nlink == 0);
}

void RefineKind(const std::string& name, Stat* stat) {
  if (stat->kind == Kind::kFifo && StartsWith(name, "pipe:")) stat->kind = Kind::kPipe;
  if (!KindNeedsName(*stat)) return;
  if (StartsWith(name, "/memfd:")) stat->kind = Kind::kMemfd;
  for (const auto& [label, kind] : kAnonymousKinds) {
    if (name == label) stat->kind = kind;
  }
}

void ResolveDeleted(int pid, Row* row) {
  std::string& name = row->name;
  row->named_by_path = StartsWith(name, "/");
  if (!row->named_by_path || row->error < 0 || name.size() <= kDeletedMark.size()) return;
  size_t mark = name.size() - kDeletedMark.size();
  if (std::string_view(name).substr(mark) != kDeletedMark) return;

  // With links left, either this name went and another stayed, or the mark is part of the name.
  if (row->stat.nlink > 0) {
    char root[32];
    snprintf(root, sizeof root, "/proc/%d/root", pid);
    if (MayName(name, *row) || (pid != 0 && MayName(root + name, *row))) return;
  }
  name.resize(mark);
  row->deleted = true;
}

int DescribeOwn(int directory, int fd, bool details, Row* row) {
  int result = DescribeUnnamed(fd, details, row);
  if (result < 0 || !details) return result;
  if (ReadOwnLink(directory, fd, &row->name) == -ENOENT && GetFlags(fd) < 0) return -EBADF;
  ResolveDeleted(0, row);
  return 0;
}

int Describe(int fd, bool details, Row* row) { return DescribeOwn(-1, fd, details, row); }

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

bool IsListening(int fd) { return SocketOption(fd, SO_ACCEPTCONN) > 0; }

int CompareDescriptions(int pid, int fd, int other_pid, int other_fd) {
  return Retry([=] { return syscall(SYS_kcmp, pid, other_pid, kCompareFiles, fd, other_fd); });
}

int SocketProtocol(int pid, int fd, std::string* name) {
  char path[48];
  char value[64];
  snprintf(path, sizeof path, "/proc/%d/fd/%d", pid, fd);
  ssize_t length =
      Retry([&] { return getxattr(path, "system.sockprotoname", value, sizeof value); });
  if (length < 0) return static_cast<int>(length);
  name->assign(value, strnlen(value, length));
  return 0;
}

}  // namespace fdmode::sys
