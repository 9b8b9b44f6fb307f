// Following processes with ptrace(2), which only Linux does. One thread must make all these calls.
//
// No call detaches. The kernel lets every tracee go when that thread ends, and unlike
// PTRACE_DETACH it need not interrupt them first.
#pragma once

#include <string>

namespace fdmode::sys {

// lib/follow/ptrace/tracees.ts names these in the same order.
enum class Change { kExited, kKilled, kSignal, kGroupStop, kTrap, kClone, kExec };

struct TraceEvent {
  Change change = Change::kTrap;
  // The exit status, the signal, the new thread, or the thread's number before its exec.
  int detail = 0;
};

// Forks a child that waits on a pipe, and returns its pid. It reads a NAME=VALUE for its
// environment, or nothing, up to a NUL, and then calls Exec. Its exit status is any error number.
int ForkAndExec(const std::string& words, int read_end, int write_end);
// Attaches to a thread without stopping it, and so to all that it goes on to make.
int Seize(int thread);
// Returns a thread that has stopped or ended, or 0 if none has. `thread` is 0 for any.
int NextEvent(int thread, TraceEvent* event);
// Restarts a stopped thread, and delivers `signal` to it unless that is 0.
int Resume(int thread, int signal);
// Leaves a thread in its group stop, which SIGCONT can then end.
int Listen(int thread);

}  // namespace fdmode::sys
