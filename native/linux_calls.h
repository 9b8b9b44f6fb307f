// What a traced thread's system call does to its descriptors.
#pragma once

#include <cstdint>
#include <set>
#include <vector>

#include "follow.h"

namespace fdmode::sys {

struct Syscall {
  uint64_t number = 0;
  uint64_t args[6] = {};
};

// A thread that is stopped at a call, and the numbers that are watched in its process.
struct CallSite {
  int thread;
  int pid;
  const std::set<int>& watched;
  bool tells_new;
  bool tells_all;
};

// Whether the calls of that AUDIT_ARCH_* can be read. A 32-bit program has other numbers.
bool IsNativeCall(uint32_t arch, uint64_t number);
// What is known as the call begins: uses, queries, and close, which cannot fail to close.
std::vector<Touch> TouchesAtEntry(const CallSite& site, const Syscall& call);
// What is known once it has returned: new descriptors, what they replace, and what they open again.
std::vector<Touch> TouchesAtExit(const CallSite& site, const Syscall& call, int64_t result);
// It is empty unless the call can give a kMake or a kClearCloexec.
const char* NameOfCall(uint64_t number);

}  // namespace fdmode::sys
