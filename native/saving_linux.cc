// saving.h on Linux.
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "posix.h"
#include "saving.h"

namespace fdmode::sys {
namespace {

// XATTR_SIZE_MAX and XATTR_LIST_MAX, so that one call always has room.
constexpr size_t kLargest = 65536;

template <typename Call>
int ReadInto(std::string* bytes, Call call) {
  bytes->resize(kLargest);
  ssize_t size = Retry([&] { return call(bytes->data()); });
  if (size < 0) return static_cast<int>(size);
  bytes->resize(size);
  return 0;
}

}  // namespace

int ListXattrs(const File& file, std::string* names) {
  return ReadInto(names, [&](char* out) {
    return file.fd < 0 ? listxattr(file.path.c_str(), out, kLargest)
                       : flistxattr(file.fd, out, kLargest);
  });
}

int GetXattr(const File& file, const std::string& name, std::string* value) {
  return ReadInto(value, [&](char* out) {
    return file.fd < 0 ? getxattr(file.path.c_str(), name.c_str(), out, kLargest)
                       : fgetxattr(file.fd, name.c_str(), out, kLargest);
  });
}

int SetXattr(int fd, const std::string& name, const std::string& value) {
  return Retry([&] { return fsetxattr(fd, name.c_str(), value.data(), value.size(), 0); });
}

int RemoveXattr(int fd, const std::string& name) {
  return Retry([&] { return fremovexattr(fd, name.c_str()); });
}

int CopyAcl(int, const std::string&) { return kUnsupported; }

int MayDelete(const std::string&) { return kUnsupported; }

int LinkDescriptor(int fd, const std::string& path) {
  // AT_EMPTY_PATH would need a capability before Linux 6.10.
  std::string link = "/proc/self/fd/" + std::to_string(fd);
  return Retry(
      [&] { return linkat(AT_FDCWD, link.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW); });
}

}  // namespace fdmode::sys
