// Following processes with ptrace(2), which only Linux does. One thread must make all these calls.
//
// The kernel lets every tracee go when that thread ends, and unlike PTRACE_DETACH it need not
// interrupt them first.
#pragma once

#include <string>
#include <vector>

namespace fdmode::sys {

// lib/follow/ptrace/tracees.ts names these in the same order.
enum class Change {
  kExited,
  kKilled,
  kSignal,
  // A signal that the instruction at which it stands has caused, such as a real SIGSEGV.
  kFault,
  kGroupStop,
  kTrap,
  kClone,
  kExec,
  // A call touches a watched number. TakeTouches tells how.
  kCall,
  // Its process's calls are no longer watched: the budget is spent, or they cannot be read.
  kUnwatched,
  // It has been resumed from a call of no concern, as have many before it. More may be waiting.
  kResumed,
};

// lib/follow/ptrace/calls.ts names these in the same order. A query is a call such as ioctl or
// getsockname, which may only ask what the descriptor is. fstat and the flags are not reported.
enum class Effect {
  kUse,
  kQuery,
  kClose,
  kCopy,
  // After WatchNew or WatchAll, of any number: a call has returned it as a new descriptor, or is
  // about to clear its close-on-exec flag.
  kMake,
  kClearCloexec,
  // Only after WatchAll: any numbers are closed, or a call that copies the table begins or returns.
  kCloseRange,
  kForkEntry,
  kForkExit,
};

struct Touch {
  Effect effect;
  int fd;
  // The new number for kCopy, and the last one for kCloseRange.
  int other;
};

struct TraceEvent {
  Change change = Change::kTrap;
  // The exit status, the signal, the new thread, or the thread's number before its exec.
  int detail = 0;
};

// Forks a child that waits on a pipe, and returns its pid. It reads a NAME=VALUE for its
// environment, or nothing, up to a NUL, and then calls Exec. Its exit status is any error number.
int ForkAndExec(const std::string& words, int read_end, int write_end, int new_session);
// Attaches to a thread of `pid` without stopping it, and so to all that it goes on to make. The
// end of a thread that an exec kills meanwhile is not told.
int Seize(int thread, int pid);
// Returns a thread that has stopped or ended, or 0 if none has. `thread` is 0 for any. It resumes
// by itself those that stop at a call which touches no watched number.
int NextEvent(int thread, TraceEvent* event);
// Restarts a stopped thread of process `pid`, and delivers `signal` to it unless that is 0.
int Resume(int thread, int signal, int pid);
// Leaves a thread in its group stop, which SIGCONT can then end.
int Listen(int thread);
// Lets go of a thread that is stopped at a kFault, which it then repeats.
int Detach(int thread);

// Forgets what was watched in a process, and lets it stop so many times, twice for each call. Call
// it while the process has one thread and that is stopped, or with 0 at any time.
int SetBudget(int pid, int stops);
int GetBudget(int pid);
// Adds a number to those that are watched in a process with a budget, or removes it.
int Watch(int pid, int fd, int on);
// Whether kMake and kClearCloexec are told of a process with a budget.
int WatchNew(int pid, int on);
// From its next stop on, every call of every thread is watched, with no budget. A `stamp` of 0 ends
// that.
int WatchAll(int stamp);
// Makes a running thread stop, with a kTrap.
int Interrupt(int thread);
// Those of the last kCall or kUnwatched.
std::vector<Touch> TakeTouches();
// The name of that call, if it can give a kMake or a kClearCloexec, and the stamp at its entry.
const char* LastCallName();
int LastCallStamp();

}  // namespace fdmode::sys
