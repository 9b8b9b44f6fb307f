// Opens a binary as Node does, lazily, and prints the C library's verdict.
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char** argv) {
  puts(argc == 2 && dlopen(argv[1], RTLD_LAZY) ? "loaded" : dlerror());
}
