// A preloaded library for the faults that strace cannot inject. SHIM_FAULT chooses one.
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { kTarget = 50 };

static int chosen(int fd, const char* fault) {
  const char* name = getenv("SHIM_FAULT");
  return fd == kTarget && name && strcmp(name, fault) == 0;
}

// "short": seven bytes at a time, and the disk is full on every hundredth call.
ssize_t write(int fd, const void* data, size_t size) {
  static int calls;
  if (chosen(fd, "short")) {
    if (++calls % 100 < 2 && calls > 1) return errno = ENOSPC, -1;
    if (size > 7) size = 7;
  }
  return syscall(SYS_write, fd, data, size);
}

// "slow": it writes a byte to say that it has begun, and then takes its time.
int fsync(int fd) {
  if (chosen(fd, "slow") && write(fd, "+", 1) == 1) usleep(100000);
  return syscall(SYS_fsync, fd);
}
