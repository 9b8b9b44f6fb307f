// Linux: what a descriptor is, and what it is called.
#include <fcntl.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <atomic>
#include <climits>
#include <cstdio>
#include <cstring>
#include <string_view>
#include <utility>

#include "linux.h"

#ifndef SYS_openat2
#define SYS_openat2 437
#endif

// glibc's stat wrappers are symbols of version 2.33, which would raise the binary's floor. On
// these machines the kernel's struct is glibc's, so the call can be made directly.
#if defined(__GLIBC__) && defined(__LP64__) && (defined(__x86_64__) || defined(__aarch64__))
#define FDMODE_DIRECT_STAT
#endif

namespace fdmode::sys {
namespace {

constexpr unsigned long kPipeFilesystem = 0x50495045;   // PIPEFS_MAGIC
constexpr unsigned long kQueueFilesystem = 0x19800202;  // MQUEUE_MAGIC
constexpr uint64_t kQueueSize = 80;                     // FILENT_SIZE
constexpr int kDontSync = 0x4000;                       // AT_STATX_DONT_SYNC
constexpr unsigned kBasicStats = 0x7ff;                 // STATX_BASIC_STATS
constexpr unsigned kMountId = 0x1000;                   // STATX_MNT_ID
constexpr uint64_t kResolveCached = 0x20;               // RESOLVE_CACHED
constexpr std::string_view kDeletedMark = " (deleted)";

// How their names begin. The last is gVisor's, which goes on with a number.
constexpr std::pair<std::string_view, Kind> kAnonymousKinds[] = {
    {"anon_inode:[eventfd]", Kind::kEventfd},  {"anon_inode:[eventpoll]", Kind::kEpoll},
    {"anon_inode:[timerfd]", Kind::kTimerfd},  {"anon_inode:[signalfd]", Kind::kSignalfd},
    {"anon_inode:inotify", Kind::kInotify},    {"anon_inode:[pidfd]", Kind::kPidfd},
    {"anon_inode:[io_uring]", Kind::kIoUring}, {"anon_inode:[inotifyfd:", Kind::kInotify},
};

// The kernel's struct statx, which musl and older glibc headers lack in whole or in part.
struct Statx {
  struct Time {
    int64_t seconds;
    uint32_t nanoseconds;
    double Milliseconds() const { return seconds * 1e3 + nanoseconds / 1e6; }
  };
  uint32_t mask, block_size;
  uint64_t attributes;
  uint32_t nlink, uid, gid;
  uint16_t mode;
  uint64_t ino, size, blocks, attributes_mask;
  Time accessed, born, changed, modified;
  uint32_t rdev_major, rdev_minor, dev_major, dev_minor;
  uint64_t mount, spare[13];
};
static_assert(sizeof(Statx) == 256);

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

bool StartsWith(std::string_view text, std::string_view prefix) {
  return text.substr(0, prefix.size()) == prefix;
}

bool IsMarkedDeleted(std::string_view name) {
  return name.size() > kDeletedMark.size() &&
         name.substr(name.size() - kDeletedMark.size()) == kDeletedMark;
}

int ReadOwnLink(int directory, int fd, std::string* name) {
  char path[32];
  snprintf(path, sizeof path, directory < 0 ? "/proc/self/fd/%d" : "%d", fd);
  return ReadLinkAt(directory < 0 ? AT_FDCWD : directory, path, name);
}

bool IsAnonymousPipe(int fd, uint64_t dev) {
  static std::atomic<uint64_t> pipe_device{0};  // All pipes share one, fixed at boot.
  if (pipe_device != 0) return dev == pipe_device;
  // The name first, since fstatfs would wait for the server of a named pipe.
  std::string name;
  bool named = ReadOwnLink(-1, fd, &name) == 0;
  bool anonymous = named ? StartsWith(name, "pipe:") : IsOnFilesystem(fd, kPipeFilesystem);
  if (anonymous) pipe_device = dev;
  return anonymous;
}

// A terminal that has hung up fails every ioctl with EIO.
bool IsTerminal(int fd) { return isatty(fd) || errno == EIO; }

bool KindNeedsName(const Stat& stat) {
  // A memfd has no links, except in gVisor, where only its permissions hint at it.
  bool may_be_memfd = stat.kind == Kind::kFile && (stat.nlink == 0 || stat.permissions == 0777);
  return may_be_memfd || stat.kind == Kind::kUnknown;
}

void RefineOwnKind(int fd, Stat* stat) {
  if (stat->kind == Kind::kFifo && IsAnonymousPipe(fd, stat->dev)) stat->kind = Kind::kPipe;
  if (stat->kind == Kind::kCharDevice && IsTerminal(fd)) stat->kind = Kind::kTty;
  if (!KindNeedsName(*stat)) return;
  std::string name;
  ReadOwnLink(-1, fd, &name);
  RefineKind(name, stat);
}

// Follows a path through the kernel's cache alone, where an open file's name always is.
// -EAGAIN means that a file system would have to be asked.
int StatCachedPath(int directory, const char* path, Stat* stat) {
  uint64_t how[] = {O_PATH | O_NOFOLLOW | O_CLOEXEC, 0, kResolveCached};
  auto open_cached = [&] { return syscall(SYS_openat2, directory, path, how, sizeof how); };
  int fd = KernelIsAtLeast(5, 12) ? Retry(open_cached) : -ENOSYS;
  if (fd == -EAGAIN) return fd;
  if (fd < 0) return CachedStatAt(directory, path, AT_SYMLINK_NOFOLLOW, stat);
  int result = CachedStatAt(fd, "", AT_EMPTY_PATH, stat);
  Close(fd);
  return result;
}

// Whether `path` leads to the row's file, or might: a refusal to look proves nothing.
bool MayName(int directory, const char* path, const Row& row) {
  Stat found;
  int error = StatCachedPath(directory, path, &found);
  if (error == -ENOENT || error == -ENOTDIR || error == -ENAMETOOLONG || error == -EAGAIN) {
    return false;
  }
  return error < 0 || (found.dev == row.stat.dev && found.ino == row.stat.ino);
}

// In another mount namespace, a name starts from that process's root.
bool MayNameFromRootOf(int pid, const Row& row) {
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/root", pid);
  int root = Retry([&] { return open(path, O_PATH | O_CLOEXEC); });
  if (root < 0) return true;
  bool result = MayName(root, row.name.c_str() + 1, row);
  Close(root);
  return result;
}

// mq_open("/name") gives a file that the kernel calls /name, on a mount that no path leads to.
bool IsMessageQueue(int pid, const Row& row) {
  // statfs could wait for a file server, so it is asked only about what looks like a queue.
  bool is_alike = row.stat.kind == Kind::kFile && row.stat.size == kQueueSize &&
                  major(row.stat.dev) == 0 && row.name.rfind('/') == 0;
  if (!is_alike) return false;
  if (pid == 0) return IsOnFilesystem(row.fd, kQueueFilesystem);
  char path[48];
  snprintf(path, sizeof path, "/proc/%d/fd/%d", pid, row.fd);
  struct statfs filesystem;
  return Retry([&] { return statfs(path, &filesystem); }) == 0 &&
         static_cast<unsigned long>(filesystem.f_type) == kQueueFilesystem;
}

}  // namespace

int CachedStatAt(int directory, const char* path, int flags, Stat* stat) {
  Statx raw{};
  int result = Retry([&] {
    return syscall(SYS_statx, directory, path, flags | kDontSync, kBasicStats | kMountId, &raw);
  });
  // Before Linux 4.11, or in a sandbox that does not know the call.
  if (result == -ENOSYS || result == -EPERM) return StatAt(directory, path, flags, stat);
  if (result < 0) return result;
  stat->kind = KindOfType(raw.mode);
  stat->permissions = raw.mode & ~S_IFMT;
  stat->uid = raw.uid;
  stat->gid = raw.gid;
  stat->nlink = raw.nlink;
  stat->size = raw.size;
  stat->blocks = raw.blocks;
  stat->dev = makedev(raw.dev_major, raw.dev_minor);
  stat->ino = raw.ino;
  stat->rdev = makedev(raw.rdev_major, raw.rdev_minor);
  stat->mount = raw.mask & kMountId ? static_cast<int64_t>(raw.mount) : -1;
  stat->atime_ms = raw.accessed.Milliseconds();
  stat->mtime_ms = raw.modified.Milliseconds();
  stat->ctime_ms = raw.changed.Milliseconds();
  return 0;
}

int CachedStat(int fd, Stat* stat) {
  if (fd < 0) return -EBADF;  // AT_FDCWD is a negative number.
  int result = CachedStatAt(fd, "", AT_EMPTY_PATH, stat);
  if (result == 0) RefineOwnKind(fd, stat);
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
  RefineOwnKind(fd, stat);
  return 0;
}

int ReadLinkAt(int directory, const char* path, std::string* name) {
  char buffer[PATH_MAX];
  ssize_t length = Retry([&] { return readlinkat(directory, path, buffer, sizeof buffer); });
  if (length < 0) return static_cast<int>(length);
  name->assign(buffer, length);
  return 0;
}

void RefineKind(const std::string& name, Stat* stat) {
  if (stat->kind == Kind::kFifo && StartsWith(name, "pipe:")) stat->kind = Kind::kPipe;
  if (!KindNeedsName(*stat)) return;
  if (StartsWith(name, "/memfd:") && IsMarkedDeleted(name)) stat->kind = Kind::kMemfd;
  for (const auto& [label, kind] : kAnonymousKinds) {
    if (StartsWith(name, label)) stat->kind = kind;
  }
}

void ResolveDeleted(int pid, Row* row) {
  std::string& name = row->name;
  row->named_by_path = StartsWith(name, "/");
  if (!row->named_by_path || row->error < 0) return;
  if (IsMessageQueue(pid, *row)) {
    name.insert(0, "mqueue:");
    row->named_by_path = false;
  }
  if (!IsMarkedDeleted(name)) return;

  // With links left, either this name went and another stayed, or the mark is part of the name.
  if (row->stat.nlink > 0) {
    if (MayName(AT_FDCWD, name.c_str(), *row)) return;
    if (pid != 0 && MayNameFromRootOf(pid, *row)) return;
  }
  name.resize(name.size() - kDeletedMark.size());
  row->deleted = true;
}

int NameOwn(int directory, Row* row) {
  if (ReadOwnLink(directory, row->fd, &row->name) == -ENOENT && GetFlags(row->fd) < 0)
    return -EBADF;
  ResolveDeleted(0, row);
  return 0;
}

int Describe(int fd, bool details, Row* row) {
  int result = DescribeUnnamed(fd, Fstat, row);
  if (result < 0 || !details) return result;
  if (HasOffset(row->stat.kind)) row->position = Seek(fd, 0, SEEK_CUR);
  return NameOwn(-1, row);
}

int DescribeLink(const std::string& path, Row* row) {
  if (int error = ReadLinkAt(AT_FDCWD, path.c_str(), &row->name)) return error;
  row->error = CachedStatAt(AT_FDCWD, path.c_str(), 0, &row->stat);
  ResolveDeleted(0, row);
  return 0;
}

}  // namespace fdmode::sys
