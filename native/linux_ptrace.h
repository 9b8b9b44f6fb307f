// What the files that call ptrace(2) share.
#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include "follow.h"
#include "posix.h"

namespace fdmode::sys {

// Kernel ABI, spelt out because glibc and musl give ptrace() different types.
enum Request {
  kPeekData = 2,
  kPeekUser = 3,
  kPokeUser = 6,
  kContinue = 7,
  kDetach = 17,
  kContinueToCall = 24,
  kGetEventMessage = 0x4201,
  kGetSignalInfo = 0x4202,
  kGetRegisterSet = 0x4204,
  kSeize = 0x4206,
  kInterrupt = 0x4207,
  kListen = 0x4208,
  kGetSyscallInfo = 0x420e,
};

inline int Trace(Request request, int thread, long data, long address = 0) {
  return Retry([=] { return syscall(SYS_ptrace, long{request}, long{thread}, address, data); });
}

// Reads the call that a thread has stopped at, and resumes it unless there is something to tell.
Change ServeCall(int thread);
// Call it when a thread has ended, or has changed its number.
void ForgetThread(int thread);

}  // namespace fdmode::sys
