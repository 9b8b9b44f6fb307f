// What posix.cc shares with the Linux and macOS back ends.
#pragma once

#include <sys/stat.h>

#include <cerrno>

#include "sys.h"

namespace fdmode::sys {

// Makes a system call, again after EINTR, and returns its result or -errno.
template <typename Call>
auto Retry(Call call) -> decltype(call()) {
  for (;;) {
    auto result = call();
    if (result != -1) return result;
    if (errno != EINTR) return -errno;
  }
}

// The kind is only what the type bits say: a pipe is still kFifo, and a terminal kCharDevice.
Stat ToStat(const struct stat& raw);
// Fills all of a row but its name and offset. Fails only when `fd` is not open.
int DescribeUnnamed(int fd, int (*stat)(int, Stat*), Row* row);
Kind KindOfType(mode_t mode);
bool HasOffset(Kind kind);
bool IsAddon(const char* library);
// `peer_closed` is the event that means kPeerClosed, or 0. POLLNVAL comes back as -EBADF.
int PollOne(int fd, int for_writing, short peer_closed, int timeout_ms);
int IoctlCount(int fd, unsigned long request);
int SocketOption(int fd, int name);
int ReadFileAt(int directory, const char* path, size_t limit, std::string* content);

// Each back end supplies these: macOS has no SO_ACCEPTCONN or TCP_INFO to read.
bool IsListening(int fd);
int TcpState(int fd);

std::vector<Constant> PortableOpenFlags();
std::vector<Constant> PortableSocketConstants();

}  // namespace fdmode::sys
