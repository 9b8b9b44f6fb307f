// Linux: which numbers are watched in each process, and resuming its threads from call to call.
#include <map>
#include <mutex>
#include <utility>

#include "linux_calls.h"
#include "linux_ptrace.h"

namespace fdmode::sys {
namespace {

// struct ptrace_syscall_info, of Linux 5.3.
struct SyscallInfo {
  enum : uint8_t { kEntry = 1, kExit = 2 } op;
  uint32_t arch;
  uint64_t instruction_pointer, stack_pointer;
  // At an exit, the result is in the place of the number.
  Syscall call;
};

struct WatchedProcess {
  int stops_left;
  std::set<int> numbers;
  bool tells_new = false;
};

struct WatchedThread {
  int pid;
  // The call that it is in. It is none if the entry was not seen.
  Syscall call{UINT64_MAX};
};

// Never destroyed, since a worker may still call while the process exits.
struct Watches {
  std::recursive_mutex mutex;
  std::map<int, WatchedProcess> processes;
  std::map<int, WatchedThread> threads;
  std::vector<Touch> last_touches;
}& watches = *new Watches;

}  // namespace

Change ServeCall(int thread) {
  std::lock_guard lock(watches.mutex);
  WatchedThread& state = watches.threads[thread];
  auto process = watches.processes.find(state.pid);
  if (process != watches.processes.end()) {
    SyscallInfo info{};
    int size = Trace(kGetSyscallInfo, thread, reinterpret_cast<long>(&info), sizeof info);
    // It was killed meanwhile.
    if (size == -ESRCH) return Change::kResumed;
    bool is_entry = info.op == SyscallInfo::kEntry;
    bool is_readable = size > 0 && IsNativeCall(info.arch, is_entry ? info.call.number : 0);
    // It ends only between calls, so that no result is missed.
    if (!is_readable || (--process->second.stops_left <= 0 && is_entry)) {
      watches.processes.erase(process);
      return Change::kUnwatched;
    }
    CallSite site{thread, state.pid, process->second.numbers, process->second.tells_new};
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

void ForgetThread(int thread) {
  std::lock_guard lock(watches.mutex);
  watches.threads.erase(thread);
}

int Resume(int thread, int signal, int pid) {
  std::lock_guard lock(watches.mutex);
  auto process = watches.processes.find(pid);
  if (process == watches.processes.end() ||
      (process->second.numbers.empty() && !process->second.tells_new)) {
    watches.threads.erase(thread);
    return Trace(kContinue, thread, signal);
  }
  watches.threads[thread].pid = pid;
  return Trace(kContinueToCall, thread, signal);
}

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

int WatchNew(int pid, int on) {
  std::lock_guard lock(watches.mutex);
  auto process = watches.processes.find(pid);
  if (process == watches.processes.end()) return -EINVAL;
  process->second.tells_new = on;
  return 0;
}

std::vector<Touch> TakeTouches() {
  std::lock_guard lock(watches.mutex);
  return std::exchange(watches.last_touches, {});
}

}  // namespace fdmode::sys
