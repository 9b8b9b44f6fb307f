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

constexpr Syscall kNoCall{UINT64_MAX};

struct WatchedThread {
  int pid = 0;
  // The call that it is in, if the entry was seen, and WatchAll's stamp at that time.
  Syscall call = kNoCall;
  int stamp = 0;
};

// Never destroyed, since a worker may still call while the process exits.
struct Watches {
  std::recursive_mutex mutex;
  std::map<int, WatchedProcess> processes;
  std::map<int, WatchedThread> threads;
  int stamp = 0;
  std::vector<Touch> last_touches;
  WatchedThread last_caller;
}& watches = *new Watches;

// Unless it has nothing to tell, and so need not stop at calls.
WatchedProcess* FindWatched(int pid) {
  auto found = watches.processes.find(pid);
  if (found == watches.processes.end()) return nullptr;
  WatchedProcess& process = found->second;
  return process.numbers.empty() && !process.tells_new ? nullptr : &process;
}

std::vector<Touch> ReadTouches(int thread, WatchedThread* state, const SyscallInfo& info) {
  static const std::set<int> none;
  const WatchedProcess* process = FindWatched(state->pid);
  bool tells_all = watches.stamp != 0;
  bool tells_new = tells_all || (process && process->tells_new);
  CallSite site{thread, state->pid, process ? process->numbers : none, tells_new, tells_all};
  if (info.op == SyscallInfo::kEntry) {
    state->call = info.call;
    state->stamp = watches.stamp;
    watches.last_caller = *state;
    return TouchesAtEntry(site, info.call);
  }
  watches.last_caller = *state;
  return TouchesAtExit(site, std::exchange(state->call, kNoCall), info.call.number);
}

}  // namespace

Change ServeCall(int thread) {
  std::lock_guard lock(watches.mutex);
  WatchedThread& state = watches.threads[thread];
  WatchedProcess* process = FindWatched(state.pid);
  watches.last_touches.clear();
  if (process || watches.stamp != 0) {
    SyscallInfo info{};
    int size = Trace(kGetSyscallInfo, thread, reinterpret_cast<long>(&info), sizeof info);
    // It was killed meanwhile.
    if (size == -ESRCH) return Change::kResumed;
    bool is_entry = info.op == SyscallInfo::kEntry;
    bool is_readable = size > 0 && IsNativeCall(info.arch, is_entry ? info.call.number : 0);
    // It ends only between calls, so that no result is missed.
    bool is_over = process && (!is_readable || (--process->stops_left <= 0 && is_entry));
    if (is_over) watches.processes.erase(state.pid);
    if (is_readable) watches.last_touches = ReadTouches(thread, &state, info);
    if (is_over) return Change::kUnwatched;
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
  if (!FindWatched(pid) && watches.stamp == 0) {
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

int WatchAll(int stamp) {
  std::lock_guard lock(watches.mutex);
  watches.stamp = stamp;
  return 0;
}

const char* LastCallName() {
  std::lock_guard lock(watches.mutex);
  return NameOfCall(watches.last_caller.call.number);
}

int LastCallStamp() {
  std::lock_guard lock(watches.mutex);
  return watches.last_caller.stamp;
}

std::vector<Touch> TakeTouches() {
  std::lock_guard lock(watches.mutex);
  return std::exchange(watches.last_touches, {});
}

}  // namespace fdmode::sys
