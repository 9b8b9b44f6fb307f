// A preloaded library that refuses O_TMPFILE, as NFS does. strace cannot pick a call by its flags.
#define _GNU_SOURCE
#include <errno.h>
#include <linux/fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

int open64(const char* path, int flags, int mode) {
  if ((flags & O_TMPFILE) == O_TMPFILE) return errno = EOPNOTSUPP, -1;
  return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

// A shared libuv may be built to call these names instead.
int open(const char* path, int flags, int mode) { return open64(path, flags, mode); }
int __open_2(const char* path, int flags) { return open64(path, flags, 0); }
