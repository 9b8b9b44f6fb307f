// Linux: attaching to processes, and waiting for them.
#include <dirent.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>

#include <atomic>
#include <chrono>
#include <system_error>
#include <thread>

#include "linux_ptrace.h"

namespace fdmode::sys {
namespace {

enum Event { kNoEvent, kForkEvent, kVforkEvent, kCloneEvent, kExecEvent, kStopEvent = 128 };
// PTRACE_O_TRACESYSGOOD. Without it, a thread whose tracer dies at a call would get a real SIGTRAP.
constexpr long kMarkCalls = 1;
constexpr int kAtCall = SIGTRAP | 0x80;

// How many calls are resumed before JavaScript gets a turn.
constexpr int kMostResumed = 256;
// One stop mostly follows another at once, and sleeping and being woken takes longer than this.
constexpr std::chrono::microseconds kNextStopWithin{100};
// A yield that lasts this long went to a busy neighbour. Sleeping is then quicker, for a while.
constexpr std::chrono::milliseconds kLongYield{2}, kSleepWhileBusy{250};
constexpr int kReapEveryMs = 2;

int Wait(int thread, int options, siginfo_t* info) {
  *info = {};
  options |= WEXITED | WSTOPPED | WNOHANG | __WALL;
  int result = Retry([&] { return waitid(thread ? P_PID : P_ALL, thread, info, options); });
  return result < 0 ? result : info->si_pid;
}

siginfo_t SignalOf(int thread) {
  siginfo_t cause{};
  Trace(kGetSignalInfo, thread, reinterpret_cast<long>(&cause));
  return cause;
}

bool IsFault(int thread, int signal) {
  for (int fault : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP}) {
    if (signal == fault) return SignalOf(thread).si_code > 0;
  }
  return false;
}

// Every other fault leaves the thread at its instruction. x64's int3 leaves it one byte on.
void RewindBreakpoint([[maybe_unused]] int thread) {
#ifdef __x86_64__
  constexpr long kInstructionPointer = 16 * sizeof(long);
  siginfo_t cause = SignalOf(thread);
  if (cause.si_signo != SIGTRAP || cause.si_code != SI_KERNEL) return;
  long address = 0;
  if (Trace(kPeekUser, thread, reinterpret_cast<long>(&address), kInstructionPointer) < 0) return;
  Trace(kPokeUser, thread, address - 1, kInstructionPointer);
#endif
}

TraceEvent Decode(const siginfo_t& info) {
  if (info.si_code == CLD_EXITED) return {Change::kExited, info.si_status};
  if (info.si_code == CLD_KILLED || info.si_code == CLD_DUMPED) {
    return {Change::kKilled, info.si_status};
  }
  int signal = info.si_status & 0xff;
  int event = info.si_status >> 8;
  if (event == kNoEvent)
    return {IsFault(info.si_pid, signal) ? Change::kFault : Change::kSignal, signal};
  if (event == kStopEvent) return {signal == SIGTRAP ? Change::kTrap : Change::kGroupStop, signal};
  unsigned long message = 0;
  Trace(kGetEventMessage, info.si_pid, reinterpret_cast<long>(&message));
  return {event == kExecEvent ? Change::kExec : Change::kClone, static_cast<int>(message)};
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
  if (!is_trapped || event->change == Change::kExec) ForgetThread(thread);
  if (event->change == Change::kExec) ForgetThread(event->detail);
  return thread;
}

int TakeEventSoon(TraceEvent* event) {
  using Clock = std::chrono::steady_clock;
  static std::atomic<Clock::time_point> busy_until{Clock::time_point()};
  Clock::time_point start = Clock::now();
  int thread = TakeEvent(0, event);
  if (start < busy_until.load()) return thread;
  for (Clock::time_point now = start; thread == 0 && now - start < kNextStopWithin;) {
    sched_yield();
    now = Clock::now();
    if (now - start > kLongYield) busy_until = now + kSleepWhileBusy;
    thread = TakeEvent(0, event);
  }
  return thread;
}

// Each SIGCHLD would call a listener in JavaScript, so none is sent for the stops meanwhile.
int ResumeCallsQuietly(TraceEvent* event) {
  struct sigaction usual, quiet;
  sigaction(SIGCHLD, nullptr, &usual);
  quiet = usual;
  quiet.sa_flags |= SA_NOCLDSTOP;
  sigaction(SIGCHLD, &quiet, nullptr);
  int thread;
  int resumed = 0;
  do thread = TakeEventSoon(event);
  while (thread > 0 && event->change == Change::kResumed && ++resumed < kMostResumed);
  sigaction(SIGCHLD, &usual, nullptr);
  // One may have stopped just before signals were on again.
  return thread == 0 ? TakeEvent(0, event) : thread;
}

void ReapDeadThreads(int pid) {
  DIR* threads = opendir(("/proc/" + std::to_string(pid) + "/task").c_str());
  if (!threads) return;
  while (dirent* entry = readdir(threads)) {
    int thread = atoi(entry->d_name);
    siginfo_t info;
    if (thread <= 0 || thread == pid || Wait(thread, WNOWAIT, &info) <= 0) continue;
    if (info.si_code != CLD_TRAPPED && info.si_code != CLD_STOPPED) Wait(thread, 0, &info);
  }
  closedir(threads);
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

int ForkAndExec(const std::string& words, int read_end, int write_end, int new_session) {
  if (words.empty() || words.back() != '\0') return -EINVAL;
  int pid = Retry([] { return fork(); });
  if (pid != 0) return pid;
  if (new_session) setsid();
  _exit(-ExecWhenTold(words, read_end, write_end));
}

int Seize(int thread, int pid) {
  // A seize waits for an exec in that process, and the exec for its dead threads to be reaped by
  // their tracer. So another thread reaps them meanwhile, for as long as this pipe is open.
  int done[2];
  if (int error = Pipe(0, 1, done)) return error;
  std::thread reaper;
  try {
    reaper = std::thread([&] {
      while (Poll(done[0], 0, kReapEveryMs) == 0) ReapDeadThreads(pid);
    });
  } catch (const std::system_error& error) {
    for (int end : done) Close(end);
    return -error.code().value();
  }
  // Not PTRACE_O_EXITKILL: the tracees must outlive a tracer that is killed.
  long options = 1 << kForkEvent | 1 << kVforkEvent | 1 << kCloneEvent | 1 << kExecEvent;
  int result = Trace(kSeize, thread, options | kMarkCalls);
  Close(done[1]);
  reaper.join();
  Close(done[0]);
  return result;
}

int NextEvent(int thread, TraceEvent* event) {
  if (thread != 0) return TakeEvent(thread, event);
  thread = TakeEventSoon(event);
  return thread > 0 && event->change == Change::kResumed ? ResumeCallsQuietly(event) : thread;
}

int Interrupt(int thread) { return Trace(kInterrupt, thread, 0); }

int Listen(int thread) { return Trace(kListen, thread, 0); }

int Detach(int thread) {
  ForgetThread(thread);
  RewindBreakpoint(thread);
  return Trace(kDetach, thread, 0);
}

}  // namespace fdmode::sys
