// Linux: attaching to processes, waiting for them and resuming them.
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <mutex>
#include <unordered_map>
#include <utility>

#include "follow.h"
#include "linux_calls.h"
#include "posix.h"

namespace fdmode::sys {
namespace {

// Kernel ABI, spelt out because glibc and musl give ptrace() different types.
enum Request {
  kContinue = 7,
  kContinueToCall = 24,
  kGetEventMessage = 0x4201,
  kSeize = 0x4206,
  kListen = 0x4208,
  kGetSyscallInfo = 0x420e,
};
enum Event { kNoEvent, kForkEvent, kVforkEvent, kCloneEvent, kExecEvent, kStopEvent = 128 };
// PTRACE_O_TRACESYSGOOD. Without it, a thread whose tracer dies at a call would get a real SIGTRAP.
constexpr long kMarkCalls = 1;
constexpr int kAtCall = SIGTRAP | 0x80;

// struct ptrace_syscall_info, of Linux 5.3.
struct SyscallInfo {
  enum : uint8_t { kEntry = 1, kExit = 2 } op;
  uint32_t arch;
  uint64_t instruction_pointer, stack_pointer;
  // At an exit, the result is in the place of the number.
  Syscall call;
};

// How many calls are resumed before JavaScript gets a turn, and how long the next is waited for.
// Going back to the event loop for each would take longer than the call.
constexpr int kMostResumed = 256;
constexpr std::chrono::microseconds kNextCallWithin{100};

struct WatchedProcess {
  int stops_left;
  std::set<int> numbers;
};

struct WatchedThread {
  int pid;
  // The call that it is in. It is none if the entry was not seen.
  Syscall call{UINT64_MAX};
};

// Never destroyed, since a worker may still call while the process exits.
struct Watches {
  std::recursive_mutex mutex;
  std::unordered_map<int, WatchedProcess> processes;
  std::unordered_map<int, WatchedThread> threads;
  std::vector<Touch> last_touches;
}& watches = *new Watches;

int Trace(Request request, int thread, long data, long address = 0) {
  return Retry([=] { return syscall(SYS_ptrace, long{request}, long{thread}, address, data); });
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

// Reads the call that a thread has stopped at, and resumes it unless there is something to tell.
Change ServeCall(int thread) {
  WatchedThread& state = watches.threads[thread];
  auto process = watches.processes.find(state.pid);
  if (process != watches.processes.end()) {
    SyscallInfo info{};
    int size = Trace(kGetSyscallInfo, thread, reinterpret_cast<long>(&info), sizeof info);
    // It was killed meanwhile.
    if (size == -ESRCH) return Change::kResumed;
    bool is_entry = info.op == SyscallInfo::kEntry;
    bool is_readable = size > 0 && IsNativeCall(info.arch, is_entry ? info.call.number : 0);
    if (!is_readable || --process->second.stops_left <= 0) {
      watches.processes.erase(process);
      return Change::kUnwatched;
    }
    CallSite site{thread, state.pid, process->second.numbers};
    auto result = static_cast<int64_t>(info.call.number);
    watches.last_touches.clear();
    if (is_entry) watches.last_touches = TouchesAtEntry(site, info.call);
    if (!is_entry && result >= 0) watches.last_touches = TouchesAtExit(site, state.call, result);
    state.call = is_entry ? info.call : Syscall{UINT64_MAX};
    if (!watches.last_touches.empty()) return Change::kCall;
  }
  Resume(thread, 0, state.pid);
  return Change::kResumed;
}

int TakeEvent(int thread, TraceEvent* event) {
  siginfo_t info;
  thread = Wait(thread, WNOWAIT, &info);
  if (thread <= 0) return thread;
  bool is_trapped = info.si_code == CLD_TRAPPED;
  if (is_trapped && info.si_status == kAtCall) {
    *event = {ServeCall(thread)};
    return thread;
  }
  // A signal is left uncollected, so that it is still delivered if this process is killed now.
  bool is_signal = is_trapped && info.si_status >> 8 == kNoEvent;
  if (!is_signal) thread = Wait(thread, 0, &info);
  if (thread <= 0) return thread;
  *event = Decode(info);
  if (event->change == Change::kExited || event->change == Change::kKilled)
    watches.threads.erase(thread);
  if (event->change == Change::kExec) {
    watches.threads.erase(thread);
    watches.threads.erase(event->detail);
  }
  return thread;
}

int TakeEventSoon(TraceEvent* event) {
  auto deadline = std::chrono::steady_clock::now() + kNextCallWithin;
  for (;;) {
    int thread = TakeEvent(0, event);
    if (thread != 0 || std::chrono::steady_clock::now() > deadline) return thread;
    sched_yield();
  }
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
  return Trace(kSeize, thread, options | kMarkCalls);
}

int NextEvent(int thread, TraceEvent* event) {
  std::lock_guard lock(watches.mutex);
  int stopped = TakeEvent(thread, event);
  for (int resumed = 1; thread == 0 && resumed < kMostResumed; resumed++) {
    if (stopped <= 0 || event->change != Change::kResumed) break;
    stopped = TakeEventSoon(event);
  }
  return stopped;
}

int Resume(int thread, int signal, int pid) {
  std::lock_guard lock(watches.mutex);
  auto process = watches.processes.find(pid);
  if (process == watches.processes.end() || process->second.numbers.empty()) {
    watches.threads.erase(thread);
    return Trace(kContinue, thread, signal);
  }
  watches.threads[thread].pid = pid;
  return Trace(kContinueToCall, thread, signal);
}

int Listen(int thread) { return Trace(kListen, thread, 0); }

int SetBudget(int pid, int stops) {
  std::lock_guard lock(watches.mutex);
  if (stops > 0) watches.processes[pid] = {stops, {}};
  if (stops <= 0) watches.processes.erase(pid);
  return 0;
}

int GetBudget(int pid) {
  std::lock_guard lock(watches.mutex);
  auto process = watches.processes.find(pid);
  return process == watches.processes.end() ? 0 : process->second.stops_left;
}

int Watch(int pid, int fd, int on) {
  std::lock_guard lock(watches.mutex);
  auto process = watches.processes.find(pid);
  if (process == watches.processes.end() || fd < 0) return -EINVAL;
  if (on) process->second.numbers.insert(fd);
  if (!on) process->second.numbers.erase(fd);
  return 0;
}

std::vector<Touch> TakeTouches() {
  std::lock_guard lock(watches.mutex);
  return std::exchange(watches.last_touches, {});
}

}  // namespace fdmode::sys
