// Linux: loading libdw.
#include "linux_libdw.h"

#include <dlfcn.h>
#include <stdlib.h>

// glibc 2.34 gave these a new version, which a binary that is built there would then require.
#if defined(__GLIBC__) && __GLIBC_MINOR__ >= 34 && (defined(__x86_64__) || defined(__aarch64__))
#ifdef __x86_64__
#define FIRST_VERSION "GLIBC_2.2.5"
#else
#define FIRST_VERSION "GLIBC_2.17"
#endif
__asm__(".symver dlopen, dlopen@" FIRST_VERSION);
__asm__(".symver dlsym, dlsym@" FIRST_VERSION);
__asm__(".symver dlerror, dlerror@" FIRST_VERSION);
#endif

namespace fdmode::sys::dw {

const char* Load() {
  // With no server to ask, the search for debug information stays off the network.
  unsetenv("DEBUGINFOD_URLS");
  void* library = dlopen("libdw.so.1", RTLD_NOW);
  if (!library) return dlerror();
#define FDMODE_LOOK_UP(result, name, parameters)                  \
  name = reinterpret_cast<decltype(name)>(dlsym(library, #name)); \
  if (!name) return "libdw.so.1 has no " #name;
  FDMODE_LIBDW_FUNCTIONS(FDMODE_LOOK_UP)
  return nullptr;
}

}  // namespace fdmode::sys::dw
