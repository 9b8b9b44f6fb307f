// Linux: attaching to processes, waiting for them and resuming them.
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "follow.h"
#include "posix.h"

namespace fdmode::sys {
namespace {

// Kernel ABI, spelt out because glibc and musl give ptrace() different types.
enum Request { kContinue = 7, kGetEventMessage = 0x4201, kSeize = 0x4206, kListen = 0x4208 };
enum Event { kNoEvent, kForkEvent, kVforkEvent, kCloneEvent, kExecEvent, kStopEvent = 128 };

int Trace(Request request, int thread, long data) {
  return Retry([=] { return syscall(SYS_ptrace, long{request}, long{thread}, 0L, data); });
}

int Wait(int thread, int options, siginfo_t* info) {
  *info = {};
  options |= WEXITED | WSTOPPED | WNOHANG | __WALL;
  int result = Retry([&] { return waitid(thread ? P_PID : P_ALL, thread, info, options); });
  return result < 0 ? result : info->si_pid;
}

TraceEvent Decode(const siginfo_t& info) {
  if (info.si_code == CLD_EXITED) return {Change::kExited, info.si_status};
  if (info.si_code == CLD_KILLED || info.si_code == CLD_DUMPED) {
    return {Change::kKilled, info.si_status};
  }
  int signal = info.si_status & 0xff;
  int event = info.si_status >> 8;
  if (event == kNoEvent) return {Change::kSignal, signal};
  if (event == kStopEvent) return {signal == SIGTRAP ? Change::kTrap : Change::kGroupStop, signal};
  unsigned long message = 0;
  Trace(kGetEventMessage, info.si_pid, reinterpret_cast<long>(&message));
  return {event == kExecEvent ? Change::kExec : Change::kClone, static_cast<int>(message)};
}

int ExecWhenTold(const std::string& words, int read_end, int write_end) {
  static char variable[64];
  close(write_end);
  ssize_t count = Retry([=] { return read(read_end, variable, sizeof variable - 1); });
  // The parent has died or given up, so the command must not run.
  if (count <= 0) return -ECANCELED;
  if (variable[0] != '\0') putenv(variable);
  return Exec(words);
}

}  // namespace

int ForkAndExec(const std::string& words, int read_end, int write_end) {
  if (words.empty() || words.back() != '\0') return -EINVAL;
  int pid = Retry([] { return fork(); });
  if (pid == 0) _exit(-ExecWhenTold(words, read_end, write_end));
  return pid;
}

int Seize(int thread) {
  // Not PTRACE_O_EXITKILL: the tracees must outlive a tracer that is killed.
  long options = 1 << kForkEvent | 1 << kVforkEvent | 1 << kCloneEvent | 1 << kExecEvent;
  return Trace(kSeize, thread, options);
}

int NextEvent(int thread, TraceEvent* event) {
  siginfo_t info;
  thread = Wait(thread, WNOWAIT, &info);
  if (thread <= 0) return thread;
  // A signal is left uncollected, so that it is still delivered if this process is killed now.
  bool is_signal = info.si_code == CLD_TRAPPED && info.si_status >> 8 == kNoEvent;
  if (!is_signal) thread = Wait(thread, 0, &info);
  if (thread > 0) *event = Decode(info);
  return thread;
}

int Resume(int thread, int signal) { return Trace(kContinue, thread, signal); }

int Listen(int thread) { return Trace(kListen, thread, 0); }

}  // namespace fdmode::sys
