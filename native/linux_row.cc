// Linux: reading one descriptor through /proc/PID/fd and /proc/PID/fdinfo.
#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <charconv>
#include <climits>
#include <cstdio>
#include <string_view>
#include <utility>

#include "linux.h"

namespace fdmode::sys {
namespace {

constexpr int kMostReadings = 50;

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

// What fdinfo says of the file whose flags it gives. The inode is there from Linux 5.14.
using FileNumbers = std::pair<int64_t, int64_t>;

// One read is enough: the flags, the offset and any lock lead the file.
int ReadFdinfo(int directory, const char* name, Row* row, FileNumbers* file) {
  int fd = Retry([=] { return openat(directory, name, O_RDONLY | O_CLOEXEC); });
  if (fd < 0) return fd;
  char buffer[256];
  ssize_t count = Retry([&] { return read(fd, buffer, sizeof buffer); });
  Close(fd);
  if (count < 0) return static_cast<int>(count);
  std::string_view text(buffer, count);
  *file = {FdinfoNumber(text, "\nmnt_id:", 10), FdinfoNumber(text, "\nino:", 10)};
  if (HasOffset(row->stat.kind)) row->position = FdinfoNumber(text, "pos:", 10);
  // gVisor's has only the flags, and so proves nothing of locks.
  row->unlocked = text.rfind("pos:", 0) == 0 && text.find("lock:") == text.npos;
  int64_t flags = FdinfoNumber(text, "flags:", 8);
  if (flags < 0) return -ENOTSUP;
  row->flags = flags & INT_MAX & ~O_CLOEXEC;
  row->cloexec = (flags & O_CLOEXEC) != 0;
  return 0;
}

// Reads the name, the stat and the flags in turn, each from whatever has the number by then.
int ReadInTurn(const ProcDirectories& from, int parts, const char* name, Row* row) {
  int link_error = parts & kName ? ReadLinkAt(from.links, name, &row->name) : 0;
  if (link_error == -ENOENT) return link_error;
  row->error = parts & kStat ? CachedStatAt(from.links, name, 0, &row->stat) : link_error;
  bool has_access = row->fd <= 2 && parts & kAccessOfStdio && ReadAccess(from.links, name, row);
  int info_error = parts & kFlagsAndOffset && !has_access ? ReadFlags(from.infos, name, row) : 0;
  if (info_error == -ENOENT) return info_error;
  // The number was closed under stat(), and may have been reused since.
  if (row->error == -ENOENT) row->error = CachedStatAt(from.links, name, 0, &row->stat);
  if (row->error == -ENOENT && !(parts & kFlagsAndOffset)) return row->error;
  if (row->error == 0) row->error = info_error;
  return 0;
}

// Whether `found`, from the fdinfo of the row's number, is of the file that `path_fd` holds.
bool IsSameFile(const ProcDirectories& from, const char* name, int path_fd, const Row& row,
                FileNumbers found) {
  // Where fdinfo has no inode, or all epolls and eventfds share one, see that the name has stayed.
  if (found.second < 0 || row.stat.kind == Kind::kUnknown) {
    std::string now;
    if (ReadLinkAt(from.links, name, &now) == -ENOENT || now != row.name) return false;
    if (found.second < 0) return true;
  }
  if (found == FileNumbers(row.stat.mount, row.stat.ino)) return true;
  // On an overlay, stat and fdinfo number an inode differently.
  char path[48];
  snprintf(path, sizeof path, "/proc/thread-self/fdinfo/%d", path_fd);
  Row unused;
  FileNumbers held = found;
  ReadFdinfo(AT_FDCWD, path, &unused, &held);
  return found == held;
}

// Takes the name and the stat from an O_PATH descriptor, which opens nothing and keeps to one file.
// -EAGAIN means that the number led to another file by the time that its flags were read.
int ReadAsOneFile(const ProcDirectories& from, const char* name, Row* row) {
  int path_fd = Retry([&] { return openat(from.links, name, O_PATH | O_CLOEXEC); });
  if (path_fd < 0) return path_fd;
  char own_name[16] = {};
  std::to_chars(own_name, own_name + sizeof own_name, path_fd);
  // A name that is too long for the kernel to give is left empty.
  ReadLinkAt(from.own_links, own_name, &row->name);
  row->error = CachedStatAt(path_fd, "", AT_EMPTY_PATH, &row->stat);
  FileNumbers found;
  int result = ReadFdinfo(from.infos, name, row, &found);
  if (result == 0 && !IsSameFile(from, name, path_fd, *row, found)) result = -EAGAIN;
  Close(path_fd);
  return result;
}

// Fails only if the descriptor has closed, or its number changes hands faster than it can be read.
int ReadRow(const ProcDirectories& from, int parts, int fd, Row* row) {
  char name[16] = {};
  std::to_chars(name, name + sizeof name, fd);
  auto start_afresh = [=] {
    *row = {};
    row->fd = fd;
  };
  if (from.own_links >= 0) {
    int result = -EAGAIN;
    for (int reading = 0; reading < kMostReadings && result == -EAGAIN; reading++) {
      start_afresh();
      result = ReadAsOneFile(from, name, row);
    }
    if (result == 0 || result == -ENOENT || result == -EAGAIN) return result;
    if (result == -EMFILE) {
      row->error = result;
      return 0;
    }
  }
  start_afresh();
  return ReadInTurn(from, parts, name, row);
}

}  // namespace

int ReadFlags(int directory, const char* name, Row* row) {
  FileNumbers unused;
  return ReadFdinfo(directory, name, row, &unused);
}

int DescribeOther(int pid, const ProcDirectories& from, int parts, int fd, Row* row) {
  if (int error = ReadRow(from, parts, fd, row)) return error;
  RefineKind(row->name, &row->stat);
  if (row->stat.kind == Kind::kCharDevice && IsTerminalDevice(row->stat.rdev)) {
    row->stat.kind = Kind::kTty;
  }
  ResolveDeleted(pid, row);
  return 0;
}

}  // namespace fdmode::sys
