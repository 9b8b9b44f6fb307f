// Reuses descriptor 9 as fast as it can, until stdin ends. It only reads /etc/passwd, and only
// appends to "log".
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { kReused = 9 };

static void* reuse(void* unused) {
  int files[] = {
      open("/etc/passwd", O_RDONLY),
      open("scratch", O_RDWR | O_CREAT, 0644),
      open("log", O_WRONLY | O_APPEND | O_CREAT, 0644),
      epoll_create1(EPOLL_CLOEXEC),
  };
  for (unsigned turn = 0;; turn++) {
    dup3(files[turn % 4], kReused, O_CLOEXEC);
    if (turn % 7 == 0) close(kReused);
  }
  return unused;
}

int main(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, reuse, NULL);
  printf("%d\n", getpid());
  fflush(stdout);
  getchar();
  _exit(0);
}
