// The one platform interface. It knows nothing of JavaScript.
//
// A negative result is an error number as Node spells it: -errno on POSIX, UV_E* on Windows.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace fdmode::sys {

// The result of a call that this platform cannot answer.
constexpr int kUnsupported = -0x10000;

// lib/core/kernel/stat.ts names these in the same order.
enum class Kind {
  kUnknown,
  kFile,
  kDirectory,
  kSymlink,
  kPipe,
  kFifo,
  kSocket,
  kTty,
  kCharDevice,
  kBlockDevice,
  kMemfd,
  kEventfd,
  kEpoll,
  kTimerfd,
  kSignalfd,
  kInotify,
  kPidfd,
  kIoUring,
  kKqueue,
};

struct Stat {
  Kind kind = Kind::kUnknown;
  uint32_t permissions = 0;
  int64_t uid = -1, gid = -1;
  uint64_t nlink = 0, size = 0, blocks = 0, dev = 0, ino = 0, rdev = 0;
  int64_t mount = -1;
  double atime_ms = 0, mtime_ms = 0, ctime_ms = 0;
};

// One descriptor. A field that could not be learnt is negative or empty.
struct Row {
  int fd = -1;
  int error = 0;
  int flags = -1;
  int cloexec = -1;
  int64_t position = -1;
  Stat stat;
  std::string name;  // A path, or the kernel's label for what has none.
  bool named_by_path = false;
  bool deleted = false;
  bool unlocked = false;  // Known to carry no lock.
};

struct Table {
  int pid = 0;
  // Unless it is 0, only these are wanted: files whose inodes end in these bits, and deleted ones.
  uint32_t inode = 0;
  int error = kUnsupported;
  std::vector<Row> rows;
};

struct Address {
  std::string bytes;  // An IP address in network order, or a Unix path. Empty when there is none.
  int port = 0;
};

struct Socket {
  int family = 0, type = 0;
  bool listening = false, connected = false;
  int tcp_state = -1;  // As this kernel numbers them.
  Address local, peer;
};

struct Constant {
  const char* name;
  int value;
};

// What a scan reads of each descriptor. In this process, flags and stat are always read.
// With kUnmixed, a full scan on Linux takes longer, and each row is of one file however fast its
// number is reused.
enum Parts { kStat = 1, kName = 2, kFlagsAndOffset = 4, kAccessOfStdio = 8, kUnmixed = 16 };

enum Locking { kUnlock, kShared, kExclusive };

enum Readiness { kReady = 1, kHungUp = 2, kFailed = 4, kPeerClosed = 8 };

// The O_* values, which are public.
std::vector<Constant> OpenFlags();
// The AF_*, SOCK_* and F_SEAL_* values that results are decoded with.
std::vector<Constant> OtherConstants();

int GetFlags(int fd);
int SetFlags(int fd, int flags);
int GetCloexec(int fd);
int SetCloexec(int fd, int on);
int Fstat(int fd, Stat* stat);
// The same without waiting for a file server, so a remote file's size and times may be stale.
int CachedStat(int fd, Stat* stat);
// Never waits: -EAGAIN means that another holds the lock.
int Lock(int fd, int locking);
// 1 if there is data to read, 0 at the end, -EAGAIN if idle. It is for where poll will not do: on
// Windows, and at `position` in a file that Linux generates as it is read.
int Peek(int fd, int position);
int Sync(int fd, int data_only);
// `to` is the number wanted, or -1 for the lowest free one.
int Dup(int fd, int to, int cloexec);
int Pipe(int nonblock, int cloexec, int ends[2]);
int Close(int fd);
// `whence` is 0, 1 or 2: from the start, the present offset or the end.
int64_t Seek(int fd, int64_t offset, int whence);
// Returns Readiness bits, or 0 when the time ran out or a signal came.
int Poll(int fd, int for_writing, int timeout_ms);
int PipeCapacity(int fd);
int QueuedBytes(int fd);
int GetSeals(int fd);
int DescribeSocket(int fd, Socket* socket);
int DescriptorLimit();
// Sets the soft limit. -EINVAL means that it is above the hard one.
int SetDescriptorLimit(int limit);

// Fails only when `fd` is not open; any other failure is left in the row.
int Describe(int fd, bool details, Row* row);
// Every open descriptor of `pid`, or of this process for 0, in order. Like all the calls below, it
// never waits for a file server.
int Scan(int pid, int parts, std::vector<Row>* rows);
// Scans the process that each table names, several at a time. One whose threads may not all share
// a table and directories fails with -EXDEV, and is left for the caller to take thread by thread.
void ScanEach(int parts, std::vector<Table>* tables);
// This process's descriptors up to `last`, and the later ones that lack close-on-exec.
int ScanInheritable(int last, std::vector<Row>* rows);
// The name and stat of what a link in /proc leads to, such as a working directory.
int DescribeLink(const std::string& path, Row* row);
// The kernel's sock_diag messages on one Unix socket, or on all for inode 0.
int ReportUnixSockets(uint32_t inode, std::string* messages);
// The same on every socket of one IP family and protocol.
int ReportInternetSockets(int family, int protocol, std::string* messages);
// The inode of a process's pidfd, which is never used again for another.
int64_t PidfdInode(int pid);
// A copy of another process's descriptor, with close-on-exec. It takes the right to trace it.
int PidfdGetfd(int pid, int fd);
// How many addons this process has loaded.
int CountAddons();
int OnMainThread();
// Orders two open file descriptions: 0 the same, 1 less, 2 greater.
int KcmpFile(int pid, int fd, int other_pid, int other_fd);
// Whether two threads share a resource, which is KCMP_FILES or KCMP_FS: 0 if so.
int KcmpThreads(int thread, int other_thread, int resource);
// The kernel's name for the protocol of another process's socket, such as "TCPv6".
int SocketProtocol(int pid, int fd, std::string* name);
// Reads at most `limit` bytes. On Linux it works when the descriptor table is full.
int ReadFile(const std::string& path, size_t limit, std::string* content);
// Replaces this process. Each word ends in a NUL, and the first is looked for on the PATH.
int Exec(std::string words);

}  // namespace fdmode::sys
