// Calls that Linux and macOS spell alike.
#include "posix.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstddef>
#include <cstring>

namespace fdmode::sys {
namespace {

double Milliseconds(const timespec& time) { return time.tv_sec * 1e3 + time.tv_nsec / 1e6; }

template <typename T>
std::string BytesOf(const T& value) {
  return std::string(reinterpret_cast<const char*>(&value), sizeof value);
}

union AnyAddress {
  sockaddr any;
  sockaddr_in in;
  sockaddr_in6 in6;
  sockaddr_un un;
  sockaddr_storage storage;
};

Address ToAddress(const AnyAddress& address, socklen_t length) {
  constexpr size_t kPathOffset = offsetof(sockaddr_un, sun_path);
  int family = address.any.sa_family;
  if (family == AF_INET) return {BytesOf(address.in.sin_addr), ntohs(address.in.sin_port)};
  if (family == AF_INET6) return {BytesOf(address.in6.sin6_addr), ntohs(address.in6.sin6_port)};
  if (family != AF_UNIX || length <= kPathOffset) return {};

  const char* path = address.un.sun_path;
  size_t size = std::min(length - kPathOffset, sizeof address.un.sun_path);
#ifdef __linux__
  // An abstract name starts with a NUL and may hold more of them.
  if (path[0] == '\0') return {std::string(path, size)};
#endif
  return {std::string(path, strnlen(path, size))};
}

}  // namespace

Kind KindOfType(mode_t mode) {
  switch (mode & S_IFMT) {
    case S_IFREG:
      return Kind::kFile;
    case S_IFDIR:
      return Kind::kDirectory;
    case S_IFLNK:
      return Kind::kSymlink;
    case S_IFIFO:
      return Kind::kFifo;
    case S_IFSOCK:
      return Kind::kSocket;
    case S_IFCHR:
      return Kind::kCharDevice;
    case S_IFBLK:
      return Kind::kBlockDevice;
    default:
      return Kind::kUnknown;
  }
}

bool HasOffset(Kind kind) {
  return kind == Kind::kFile || kind == Kind::kDirectory || kind == Kind::kMemfd ||
         kind == Kind::kBlockDevice;
}

bool IsAddon(const char* library) {
  const char* extension = library ? strrchr(library, '.') : nullptr;
  return extension && strcmp(extension, ".node") == 0;
}

std::vector<Constant> PortableOpenFlags() {
  return {{"O_RDONLY", O_RDONLY},       {"O_WRONLY", O_WRONLY},     {"O_RDWR", O_RDWR},
          {"O_APPEND", O_APPEND},       {"O_CREAT", O_CREAT},       {"O_EXCL", O_EXCL},
          {"O_TRUNC", O_TRUNC},         {"O_NONBLOCK", O_NONBLOCK}, {"O_NDELAY", O_NDELAY},
          {"O_SYNC", O_SYNC},           {"O_DSYNC", O_DSYNC},       {"O_ASYNC", O_ASYNC},
          {"O_DIRECTORY", O_DIRECTORY}, {"O_NOFOLLOW", O_NOFOLLOW}, {"O_NOCTTY", O_NOCTTY},
          {"O_CLOEXEC", O_CLOEXEC}};
}

std::vector<Constant> PortableSocketConstants() {
  return {{"AF_UNIX", AF_UNIX},       {"AF_INET", AF_INET},
          {"AF_INET6", AF_INET6},     {"SOCK_STREAM", SOCK_STREAM},
          {"SOCK_DGRAM", SOCK_DGRAM}, {"SOCK_SEQPACKET", SOCK_SEQPACKET},
          {"SOCK_RAW", SOCK_RAW}};
}

int GetFlags(int fd) {
  return Retry([=] { return fcntl(fd, F_GETFL); });
}

int SetFlags(int fd, int flags) {
  return Retry([=] { return fcntl(fd, F_SETFL, flags); });
}

int GetCloexec(int fd) {
  int flags = Retry([=] { return fcntl(fd, F_GETFD); });
  return flags < 0 ? flags : (flags & FD_CLOEXEC) != 0;
}

int SetCloexec(int fd, int on) {
  int flags = Retry([=] { return fcntl(fd, F_GETFD); });
  if (flags < 0) return flags;
  return Retry([=] { return fcntl(fd, F_SETFD, on ? flags | FD_CLOEXEC : flags & ~FD_CLOEXEC); });
}

int Close(int fd) {
  // After EINTR the number is already free, and another thread may own it: never retry.
  return close(fd) == 0 || errno == EINTR || errno == EINPROGRESS ? 0 : -errno;
}

int64_t Seek(int fd, int64_t offset, int whence) {
  return Retry([=] { return lseek(fd, offset, whence); });
}

int PollOne(int fd, int for_writing, short peer_closed, int timeout_ms) {
  pollfd entry{fd, static_cast<short>((for_writing ? POLLOUT : POLLIN) | peer_closed), 0};
  int result = timeout_ms == 0 ? Retry([&] { return poll(&entry, 1, 0); })
                               : (poll(&entry, 1, timeout_ms) == -1 ? -errno : 0);
  if (result < 0) return result == -EINTR ? 0 : result;
  if (entry.revents & POLLNVAL) return -EBADF;
  return (entry.revents & (POLLIN | POLLOUT) ? kReady : 0) |
         (entry.revents & POLLHUP ? kHungUp : 0) | (entry.revents & POLLERR ? kFailed : 0) |
         (entry.revents & peer_closed ? kPeerClosed : 0);
}

int Lock(int fd, int locking) {
  int operation = LOCK_UN;
  if (locking == kShared) operation = LOCK_SH;
  if (locking == kExclusive) operation = LOCK_EX;
  return Retry([=] { return flock(fd, operation | LOCK_NB); });
}

int IoctlCount(int fd, unsigned long request) {
  int count = 0;
  int result = Retry([&] { return ioctl(fd, request, &count); });
  return result < 0 ? result : count;
}

int SocketOption(int fd, int name) {
  int value = 0;
  socklen_t length = sizeof value;
  int result = Retry([&] { return getsockopt(fd, SOL_SOCKET, name, &value, &length); });
  return result < 0 ? result : value;
}

int DescribeSocket(int fd, Socket* socket) {
  socket->type = SocketOption(fd, SO_TYPE);
  if (socket->type < 0) return socket->type;

  AnyAddress address{};
  socklen_t length = sizeof address;
  if (getsockname(fd, &address.any, &length) == 0) {
    socket->family = address.any.sa_family;
    socket->local = ToAddress(address, length);
  }
  length = sizeof address;
  socket->connected = getpeername(fd, &address.any, &length) == 0;
  if (socket->connected) socket->peer = ToAddress(address, length);
  socket->listening = !socket->connected && socket->type != SOCK_DGRAM && IsListening(fd);
  bool internet = socket->family == AF_INET || socket->family == AF_INET6;
  if (internet && socket->type == SOCK_STREAM) socket->tcp_state = TcpState(fd);
  return 0;
}

int DescriptorLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) == -1) return -errno;
  return static_cast<int>(std::min<rlim_t>(limit.rlim_cur, INT_MAX));
}

int SetDescriptorLimit(int soft) {
  rlimit limit{};
  if (soft < 0) return -EINVAL;
  if (getrlimit(RLIMIT_NOFILE, &limit) == -1) return -errno;
  limit.rlim_cur = soft;
  return Retry([&] { return setrlimit(RLIMIT_NOFILE, &limit); });
}

Stat ToStat(const struct stat& raw) {
  Stat stat;
  stat.kind = KindOfType(raw.st_mode);
  stat.permissions = raw.st_mode & ~S_IFMT;
  stat.uid = raw.st_uid;
  stat.gid = raw.st_gid;
  stat.nlink = raw.st_nlink;
  stat.size = raw.st_size;
  stat.blocks = raw.st_blocks;
  stat.dev = raw.st_dev;
  stat.ino = raw.st_ino;
  stat.rdev = raw.st_rdev;
#ifdef __APPLE__
  stat.atime_ms = Milliseconds(raw.st_atimespec);
  stat.mtime_ms = Milliseconds(raw.st_mtimespec);
  stat.ctime_ms = Milliseconds(raw.st_ctimespec);
#else
  stat.atime_ms = Milliseconds(raw.st_atim);
  stat.mtime_ms = Milliseconds(raw.st_mtim);
  stat.ctime_ms = Milliseconds(raw.st_ctim);
#endif
  return stat;
}

int DescribeUnnamed(int fd, int (*stat)(int, Stat*), Row* row) {
  row->fd = fd;
  row->flags = GetFlags(fd);
  if (row->flags < 0) return row->flags;
  row->cloexec = GetCloexec(fd);
  if (row->cloexec < 0) return row->cloexec;
  row->error = stat(fd, &row->stat);
  return row->error == -EBADF ? -EBADF : 0;
}

int ReadFileAt(int directory, const char* path, size_t limit, std::string* content) {
  int fd = Retry([&] { return openat(directory, path, O_RDONLY | O_CLOEXEC | O_NOCTTY); });
  if (fd < 0) return fd;
  char chunk[16384];
  ssize_t count = 0;
  content->clear();
  while (content->size() < limit) {
    count = Retry([&] { return read(fd, chunk, std::min(sizeof chunk, limit - content->size())); });
    if (count <= 0) break;
    content->append(chunk, count);
  }
  Close(fd);
  return count < 0 ? static_cast<int>(count) : 0;
}

int Exec(std::string words) {
  if (words.empty() || words.back() != '\0') return -EINVAL;
  std::vector<char*> argv;
  for (size_t at = 0; at < words.size(); at = words.find('\0', at) + 1) argv.push_back(&words[at]);
  argv.push_back(nullptr);

  // Node ignores these, which exec would keep. A handler becomes the default there, and still
  // ignores them if exec fails.
  for (int number : {SIGPIPE, SIGXFSZ}) signal(number, [](int) {});
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  execvp(argv[0], argv.data());
  return -errno;
}

}  // namespace fdmode::sys
