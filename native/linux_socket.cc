// Linux: what only it can say of a socket.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/xattr.h>

#include <cstdio>
#include <cstring>

#include "linux.h"

namespace fdmode::sys {
namespace {

// Kernel ABI, spelt out because musl systems often lack the kernel's headers.
constexpr int kSockDiag = 4;        // NETLINK_SOCK_DIAG
constexpr uint16_t kByFamily = 20;  // SOCK_DIAG_BY_FAMILY
constexpr uint16_t kRequest = 0x1;  // NLM_F_REQUEST
constexpr uint16_t kDump = 0x300;   // NLM_F_DUMP
constexpr uint32_t kWanted = 0x7;   // UDIAG_SHOW_NAME | UDIAG_SHOW_VFS | UDIAG_SHOW_PEER

// A struct nlmsghdr, then a struct unix_diag_req.
struct Request {
  uint32_t length = sizeof(Request);
  uint16_t type = kByFamily, flags = kRequest;
  uint32_t sequence = 0, sender = 0;
  uint8_t family = AF_UNIX, protocol = 0;
  uint16_t padding = 0;
  uint32_t states = ~0u, inode = 0, show = kWanted, cookie[2] = {~0u, ~0u};
};

// A struct nlmsghdr, then a struct inet_diag_req_v2.
struct InternetRequest {
  uint32_t length = sizeof(InternetRequest);
  uint16_t type = kByFamily, flags = kRequest | kDump;
  uint32_t sequence = 0, sender = 0;
  uint8_t family = 0, protocol = 0, extensions = 0, padding = 0;
  uint32_t states = ~0u, socket_id[12] = {};
};

// The kernel queues each part of its answer before the call before returns, so nothing waits.
template <typename Message>
int Ask(int channel, const Message& request, std::string* messages) {
  ssize_t count = Retry([&] { return send(channel, &request, sizeof request, 0); });
  char part[32768];
  while (count > 0) {
    count = Retry([&] { return recv(channel, part, sizeof part, MSG_DONTWAIT); });
    if (count > 0) messages->append(part, count);
  }
  return count == -EAGAIN ? 0 : static_cast<int>(count);
}

template <typename Message>
int Report(const Message& request, std::string* messages) {
  return WithSpareDescriptors([&] {
    int channel = Retry([] { return socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, kSockDiag); });
    if (channel < 0) return channel;
    int result = Ask(channel, request, messages);
    Close(channel);
    return result;
  });
}

}  // namespace

bool IsListening(int fd) { return SocketOption(fd, SO_ACCEPTCONN) > 0; }

int TcpState(int fd) {
  uint8_t state = 0;  // The first field of struct tcp_info.
  socklen_t length = sizeof state;
  return getsockopt(fd, IPPROTO_TCP, TCP_INFO, &state, &length) == 0 ? state : -errno;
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

int ReportUnixSockets(uint32_t inode, std::string* messages) {
  Request request;
  request.inode = inode;
  if (inode == 0) request.flags |= kDump;
  return Report(request, messages);
}

int ReportInternetSockets(int family, int protocol, std::string* messages) {
  InternetRequest request;
  request.family = family;
  request.protocol = protocol;
  return Report(request, messages);
}

}  // namespace fdmode::sys
