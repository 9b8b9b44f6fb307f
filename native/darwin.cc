// macOS. It has no procfs, so libproc lists the table and F_GETPATH names the files.
#define _DARWIN_UNLIMITED_SELECT  // For numbers from FD_SETSIZE up.
#include <fcntl.h>
#include <libproc.h>
#include <mach-o/dyld.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/proc_info.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

#include "posix.h"

namespace fdmode::sys {
namespace {

// libproc answers only when the descriptor is of the flavour asked about.
template <typename Info>
bool AskAs(int flavor, int fd, Info* info) {
  constexpr int kSize = sizeof *info;
  return proc_pidfdinfo(getpid(), fd, flavor, info, kSize) == kSize;
}

// fstat calls pipes and kqueues FIFOs too.
Kind KindOfFifo(int fd) {
  pipe_fdinfo pipe_info;
  kqueue_fdinfo kqueue_info;
  if (AskAs(PROC_PIDFDPIPEINFO, fd, &pipe_info)) return Kind::kPipe;
  return AskAs(PROC_PIDFDKQUEUEINFO, fd, &kqueue_info) ? Kind::kKqueue : Kind::kFifo;
}

Kind KindOf(int fd) {
  Stat stat;
  Fstat(fd, &stat);
  return stat.kind;
}

int Select(int fd, int for_writing, int timeout_ms) {
  if (int flags = GetFlags(fd); flags < 0) return flags;
  std::vector<fd_set> sets(fd / FD_SETSIZE + 1);
  FD_SET(fd % FD_SETSIZE, &sets.back());
  timeval timeout{timeout_ms / 1000, timeout_ms % 1000 * 1000};
  int count = select(fd + 1, for_writing ? nullptr : sets.data(),
                     for_writing ? sets.data() : nullptr, nullptr, &timeout);
  if (count == -1) return errno == EINTR ? 0 : -errno;
  return count > 0 ? kReady : 0;
}

int ListNumbers(std::vector<int>* numbers) {
  for (int room = 256;; room *= 4) {
    std::vector<proc_fdinfo> entries(room);
    int bytes = room * static_cast<int>(sizeof(proc_fdinfo));
    // It returns 0, not -1, on failure.
    int used = proc_pidinfo(getpid(), PROC_PIDLISTFDS, 0, entries.data(), bytes);
    if (used <= 0) return errno ? -errno : -EIO;
    if (used == bytes) continue;
    for (size_t i = 0; i < used / sizeof(proc_fdinfo); i++) numbers->push_back(entries[i].proc_fd);
    std::sort(numbers->begin(), numbers->end());
    return 0;
  }
}

int ScanOwn(int last, bool details, std::vector<Row>* rows) {
  std::vector<int> numbers;
  if (int error = ListNumbers(&numbers)) return error;
  for (int fd : numbers) {
    if (fd > last && GetCloexec(fd) != 0) continue;
    Row row;
    if (Describe(fd, details, &row) == 0) rows->push_back(std::move(row));
  }
  return 0;
}

}  // namespace

std::vector<Constant> OpenFlags() { return PortableOpenFlags(); }

std::vector<Constant> OtherConstants() { return PortableSocketConstants(); }

int Fstat(int fd, Stat* stat) {
  struct stat raw;
  int result = Retry([&] { return fstat(fd, &raw); });
  if (result < 0) return result;
  *stat = ToStat(raw);
  if (stat->kind == Kind::kFifo) stat->kind = KindOfFifo(fd);
  if (stat->kind == Kind::kCharDevice && isatty(fd)) stat->kind = Kind::kTty;
  return 0;
}

// macOS has no way to ask for cached attributes alone.
int CachedStat(int fd, Stat* stat) { return Fstat(fd, stat); }

int Describe(int fd, bool details, Row* row) {
  int result = DescribeUnnamed(fd, Fstat, row);
  if (result < 0 || !details) return result;
  if (HasOffset(row->stat.kind)) row->position = Seek(fd, 0, SEEK_CUR);
  char path[MAXPATHLEN];
  if (Retry([&] { return fcntl(fd, F_GETPATH, path); }) < 0) return 0;
  row->name = path;
  row->named_by_path = true;
  row->deleted = row->error == 0 && row->stat.nlink == 0;
  return 0;
}

int Scan(int pid, int parts, std::vector<Row>* rows) {
  return pid == 0 ? ScanOwn(INT_MAX, parts & kName, rows) : kUnsupported;
}

int ScanInheritable(int last, std::vector<Row>* rows) { return ScanOwn(last, false, rows); }

int CountAddons() {
  int count = 0;
  for (uint32_t i = 0; i < _dyld_image_count(); i++) count += IsAddon(_dyld_get_image_name(i));
  return count;
}

int OnMainThread() { return pthread_main_np() != 0; }

// fsync() stops at the drive's cache. As in libuv, the weaker calls are for file systems that
// lack the stronger, but a real failure is not tried again: a retry can hide lost data.
int Sync(int fd, int /*data_only*/) {
  for (int command : {F_FULLFSYNC, F_BARRIERFSYNC}) {
    int result = Retry([=] { return fcntl(fd, command); });
    if (result == 0 || result == -EIO || result == -ENOSPC || result == -EDQUOT) return result;
  }
  return Retry([=] { return fsync(fd); });
}

// There is no dup3 or pipe2, so a fork on another thread can come before the flag is set.
int Dup(int fd, int to, int cloexec) {
  if (to < 0) return Retry([=] { return fcntl(fd, cloexec ? F_DUPFD_CLOEXEC : F_DUPFD, 0); });
  int result = Retry([=] { return dup2(fd, to); });
  if (result >= 0 && cloexec) SetCloexec(result, 1);
  return result;
}

int Pipe(int nonblock, int cloexec, int ends[2]) {
  if (pipe(ends) == -1) return -errno;
  for (int end : {ends[0], ends[1]}) {
    if (cloexec) SetCloexec(end, 1);
    if (nonblock) SetFlags(end, GetFlags(end) | O_NONBLOCK);
  }
  return 0;
}

int Poll(int fd, int for_writing, int timeout_ms) {
  // poll sees only the bytes in a named FIFO. select also sees that its last writer has left.
  if (!for_writing && KindOf(fd) == Kind::kFifo) {
    int events = Select(fd, 0, timeout_ms);
    return events == kReady && PollOne(fd, 0, 0, 0) == 0 ? kHungUp : events;
  }
  int events = PollOne(fd, for_writing, 0, timeout_ms);
  // poll also says POLLNVAL of devices that it cannot watch, such as /dev/tty.
  if (events == -EBADF) return Select(fd, for_writing, timeout_ms);
  // Unlike Linux, it reports no hang-up for a socket that was never connected.
  return events > 0 && events & kHungUp ? events | kPeerClosed : events;
}

int QueuedBytes(int fd) {
  Kind kind = KindOf(fd);
  // FIONREAD counts what waits for a pty's slave, even when its master asks.
  char slave[128];
  if (kind == Kind::kTty && ioctl(fd, TIOCPTYGNAME, slave) == 0) {
    return IoctlCount(fd, TIOCOUTQ);
  }
  // It gives 0 at any end of a pipe that can write.
  bool pipe = kind == Kind::kPipe || kind == Kind::kFifo;
  if (pipe && (GetFlags(fd) & O_ACCMODE) != O_RDONLY) return kUnsupported;
  return IoctlCount(fd, FIONREAD);
}

bool IsListening(int fd) {
  socket_fdinfo info;
  return AskAs(PROC_PIDFDSOCKETINFO, fd, &info) && (info.psi.soi_options & SO_ACCEPTCONN);
}

int TcpState(int fd) {
  socket_fdinfo info;
  bool tcp = AskAs(PROC_PIDFDSOCKETINFO, fd, &info) && info.psi.soi_kind == SOCKINFO_TCP;
  return tcp ? info.psi.soi_proto.pri_tcp.tcpsi_state : kUnsupported;
}

int ReadFile(const std::string& path, size_t limit, std::string* content) {
  return ReadFileAt(AT_FDCWD, path.c_str(), limit, content);
}

int Peek(int, int) { return kUnsupported; }
int PipeCapacity(int) { return kUnsupported; }
int GetSeals(int) { return kUnsupported; }
int PidfdGetfd(int, int) { return kUnsupported; }
int KcmpFile(int, int, int, int) { return kUnsupported; }
void ScanEach(int, std::vector<Table>*) {}
int DescribeLink(const std::string&, Row*) { return kUnsupported; }
int ReportUnixSockets(uint32_t, std::string*) { return kUnsupported; }
int ReportInternetSockets(int, int, std::string*) { return kUnsupported; }
int KcmpThreads(int, int, int) { return kUnsupported; }
int64_t PidfdInode(int) { return kUnsupported; }
int SocketProtocol(int, int, std::string*) { return kUnsupported; }

}  // namespace fdmode::sys
