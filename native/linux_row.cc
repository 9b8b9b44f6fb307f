// Linux: reading one descriptor through /proc/PID/fd and /proc/PID/fdinfo.
#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <charconv>
#include <climits>
#include <string_view>

#include "linux.h"

namespace fdmode::sys {
namespace {

// The number on a line of fdinfo, or -1. Sandboxes leave lines out.
int64_t FdinfoNumber(std::string_view text, std::string_view key, int base) {
  size_t at = text.find(key);
  if (at != text.npos) at = text.find_first_not_of(" \t", at + key.size());
  int64_t number = -1;
  if (at != text.npos) std::from_chars(text.data() + at, text.data() + text.size(), number, base);
  return number;
}

// Another process's device cannot be asked, so go by the kernel's list of major numbers:
// old ptys, consoles and serial lines, ptys, and USB, ARM and hypervisor serial lines.
bool IsTerminalDevice(uint64_t rdev) {
  unsigned number = major(rdev);
  return (number >= 2 && number <= 5) || (number >= 128 && number <= 143) || number == 166 ||
         number == 188 || number == 204 || number == 229;
}

// The link's own permissions show how it was opened, without the cost of opening its fdinfo.
bool ReadAccess(int links, const char* name, Row* row) {
  Stat link;
  if (CachedStatAt(links, name, AT_SYMLINK_NOFOLLOW, &link) < 0) return false;
  if (link.permissions == 0500) row->flags = O_RDONLY;
  if (link.permissions == 0300) row->flags = O_WRONLY;
  if (link.permissions == 0700) row->flags = O_RDWR;
  return row->flags >= 0;
}

}  // namespace

int ReadFdinfo(int directory, const char* name, Row* row) {
  int fd = Retry([=] { return openat(directory, name, O_RDONLY | O_CLOEXEC); });
  if (fd < 0) return fd;
  char buffer[256];
  ssize_t count = Retry([&] { return read(fd, buffer, sizeof buffer); });
  Close(fd);
  if (count < 0) return static_cast<int>(count);
  std::string_view text(buffer, count);
  if (HasOffset(row->stat.kind)) row->position = FdinfoNumber(text, "pos:", 10);
  // gVisor's has only the flags, and so proves nothing of locks.
  row->unlocked = text.rfind("pos:", 0) == 0 && text.find("lock:") == text.npos;
  int64_t flags = FdinfoNumber(text, "flags:", 8);
  if (flags < 0) return -ENOTSUP;
  row->flags = flags & INT_MAX & ~O_CLOEXEC;
  row->cloexec = (flags & O_CLOEXEC) != 0;
  return 0;
}

int DescribeOther(int pid, int links, int infos, int parts, int fd, Row* row) {
  char name[16] = {};
  std::to_chars(name, name + sizeof name, fd);
  row->fd = fd;
  int link_error = parts & kName ? ReadLinkAt(links, name, &row->name) : 0;
  if (link_error == -ENOENT) return link_error;
  row->error = parts & kStat ? CachedStatAt(links, name, 0, &row->stat) : link_error;
  bool has_access = fd <= 2 && parts & kAccessOfStdio && ReadAccess(links, name, row);
  int info_error = parts & kFlagsAndOffset && !has_access ? ReadFdinfo(infos, name, row) : 0;
  if (info_error == -ENOENT) return info_error;
  // The number was closed under stat(), and may have been reused since.
  if (row->error == -ENOENT) row->error = CachedStatAt(links, name, 0, &row->stat);
  if (row->error == -ENOENT && !(parts & kFlagsAndOffset)) return row->error;
  if (row->error == 0) row->error = info_error;

  RefineKind(row->name, &row->stat);
  if (row->stat.kind == Kind::kCharDevice && IsTerminalDevice(row->stat.rdev)) {
    row->stat.kind = Kind::kTty;
  }
  ResolveDeleted(pid, row);
  return 0;
}

}  // namespace fdmode::sys
