// For LD_PRELOAD: changes the leaks of the program that $PLANT_IN names, as a new version might.
//
// It opens the file $PLANT_FILE, or else a pipe's writing end, at $PLANT_AT. With $PLANT_CURE it
// instead sets close-on-exec on all that it holds before each system().
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// Settled at the start, since a daemon may write its title over its name.
static int is_chosen;

__attribute__((constructor)) static void plant(void) {
  const char* name = getenv("PLANT_IN");
  is_chosen = name && strcmp(name, program_invocation_short_name) == 0;
  if (!is_chosen || !getenv("PLANT_AT")) return;
  int ends[2];
  const char* file = getenv("PLANT_FILE");
  if (file)
    ends[1] = open(file, O_RDONLY);
  else if (pipe(ends) == 0)
    close(ends[0]);
  int at = atoi(getenv("PLANT_AT"));
  if (ends[1] != at && dup2(ends[1], at) == at) close(ends[1]);
}

int system(const char* command) {
  if (is_chosen && getenv("PLANT_CURE")) {
    for (int fd = 3; fd < 100; fd++) fcntl(fd, F_SETFD, FD_CLOEXEC);
  }
  return ((int (*)(const char*))dlsym(RTLD_NEXT, "system"))(command);
}
