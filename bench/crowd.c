// crowd PROCESSES THREADS: starts processes with 100 files open each. One of the first's is
// `wanted`.
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { kFilesEach = 100 };

static void* idle(void* unused) {
  pause();
  return unused;
}

static void hold(int is_first, int threads) {
  for (int at = 0; at < kFilesEach; at++) {
    char name[24];
    snprintf(name, sizeof name, "crowd%d", at);
    if (open(is_first && at == 0 ? "wanted" : name, O_RDONLY | O_CREAT, 0644) < 0) abort();
  }
  for (int at = 1; at < threads; at++) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, idle, NULL) != 0) abort();
  }
}

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  for (int at = 0; at < atoi(argv[1]); at++) {
    int ready[2];
    if (pipe(ready) < 0) abort();
    if (fork() == 0) {
      hold(at == 0, atoi(argv[2]));
      close(ready[0]);
      close(ready[1]);
      pause();
    }
    char byte;
    close(ready[1]);
    if (read(ready[0], &byte, 1) < 0) abort();
    close(ready[0]);
  }
  puts("ready");
  fflush(stdout);
  pause();
}
