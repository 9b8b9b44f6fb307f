// saving.h on macOS.
#include <fcntl.h>
#include <sys/acl.h>
#include <sys/types.h>
#include <unistd.h>

#include "posix.h"
#include "saving.h"

#if __has_include(<sys/xattr.h>)
#include <sys/xattr.h>
#else
// Zig's headers for macOS leave it out.
extern "C" {
ssize_t listxattr(const char*, char*, size_t, int);
ssize_t flistxattr(int, char*, size_t, int);
ssize_t getxattr(const char*, const char*, void*, size_t, uint32_t, int);
ssize_t fgetxattr(int, const char*, void*, size_t, uint32_t, int);
int fsetxattr(int, const char*, const void*, size_t, uint32_t, int);
int fremovexattr(int, const char*, int);
}
#endif

namespace fdmode::sys {
namespace {

// A resource fork is an attribute, and may have any size.
constexpr ssize_t kLargest = 64 << 20;

// Asks for the size, and then for the bytes.
template <typename Call>
int ReadInto(std::string* bytes, Call call) {
  ssize_t size = Retry([&] { return call(nullptr, 0); });
  if (size > kLargest) return -E2BIG;
  if (size > 0) {
    bytes->resize(size);
    size = Retry([&] { return call(bytes->data(), bytes->size()); });
  }
  if (size < 0) return static_cast<int>(size);
  bytes->resize(size);
  return 0;
}

}  // namespace

int ListXattrs(const File& file, std::string* names) {
  return ReadInto(names, [&](char* out, size_t size) {
    return file.fd < 0 ? listxattr(file.path.c_str(), out, size, 0)
                       : flistxattr(file.fd, out, size, 0);
  });
}

int GetXattr(const File& file, const std::string& name, std::string* value) {
  return ReadInto(value, [&](char* out, size_t size) {
    return file.fd < 0 ? getxattr(file.path.c_str(), name.c_str(), out, size, 0, 0)
                       : fgetxattr(file.fd, name.c_str(), out, size, 0, 0);
  });
}

int SetXattr(int fd, const std::string& name, const std::string& value) {
  return Retry([&] { return fsetxattr(fd, name.c_str(), value.data(), value.size(), 0, 0); });
}

int RemoveXattr(int fd, const std::string& name) {
  return Retry([&] { return fremovexattr(fd, name.c_str(), 0); });
}

int CopyAcl(int fd, const std::string& path) {
  acl_t acl = acl_get_file(path.c_str(), ACL_TYPE_EXTENDED);
  if (!acl && errno == ENOENT) {
    // The old file has none, so the new one must lose any that it inherited.
    acl_t inherited = acl_get_fd_np(fd, ACL_TYPE_EXTENDED);
    if (!inherited) return 0;
    acl_free(inherited);
    acl = acl_init(0);
  }
  if (!acl) return errno == EOPNOTSUPP || errno == ENOTSUP ? kUnsupported : -errno;
  int result = Retry([&] { return acl_set_fd_np(fd, acl, ACL_TYPE_EXTENDED); });
  acl_free(acl);
  return result;
}

int MayDelete(const std::string& path) {
  return Retry([&] { return faccessat(AT_FDCWD, path.c_str(), _DELETE_OK, AT_EACCESS); });
}

int LinkDescriptor(int, const std::string&) { return kUnsupported; }

}  // namespace fdmode::sys
