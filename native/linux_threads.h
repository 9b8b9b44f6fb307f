// Linux: sharing a long job between threads.
#pragma once

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <functional>
#include <system_error>
#include <thread>

namespace fdmode::sys {

constexpr size_t kTurnsPerThread = 8;
constexpr size_t kMostThreads = 4;

// Calls `job` with each index, on several threads when there are many, since nearly all the time
// goes to the kernel.
inline void InParallel(size_t count, size_t per_thread, const std::function<void(size_t)>& job) {
  size_t turn = per_thread / kTurnsPerThread;
  std::atomic<size_t> next{0};
  auto work = [&] {
    for (size_t start; (start = next.fetch_add(turn)) < count;) {
      for (size_t i = start; i < std::min(start + turn, count); i++) job(i);
    }
  };

  size_t wanted = std::min(count / per_thread, kMostThreads);
  cpu_set_t cpus;
  if (wanted > 1 && sched_getaffinity(0, sizeof cpus, &cpus) == 0) {
    wanted = std::min<size_t>(wanted, CPU_COUNT(&cpus));
  }
  std::thread threads[kMostThreads];
  try {
    for (size_t i = 1; i < wanted; i++) threads[i] = std::thread(work);
  } catch (const std::system_error&) {
    // The threads that did start, and this one, do the rest.
  }
  work();
  for (auto& thread : threads) {
    if (thread.joinable()) thread.join();
  }
}

}  // namespace fdmode::sys
