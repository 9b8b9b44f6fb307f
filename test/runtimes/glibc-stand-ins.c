// What Debian's libstdc++ and libgcc take from glibc and musl lacks, so that Bun can start.
#define _GNU_SOURCE
#include <stdint.h>
#include <sys/random.h>
#include <time.h>

char __libc_single_threaded = 0;

// libgcc defines these only under an old version, which musl's loader does not look at.
unsigned __cpu_model[4];
int __cpu_indicator_init(void) { return 0; }

// Nothing is destroyed when a thread ends.
int __cxa_thread_atexit_impl(void (*destroy)(void*), void* object, void* library) { return 0; }

// Only unwinding asks, and nothing here throws.
int _dl_find_object(void* address, void* result) { return -1; }

uint32_t arc4random(void) {
  uint32_t value = 0;
  getrandom(&value, sizeof value, 0);
  return value;
}

size_t __strftime_l(char* text, size_t size, const char* format, const struct tm* time,
                    locale_t locale) {
  return strftime_l(text, size, format, time, locale);
}
