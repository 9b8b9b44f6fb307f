// Linux: reading whole descriptor tables, ours and other processes'.
#include <dirent.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <charconv>
#include <climits>
#include <cstdio>
#include <cstring>
#include <system_error>
#include <thread>

#include "linux.h"

#ifndef SYS_close_range
#define SYS_close_range 436
#endif

namespace fdmode::sys {
namespace {

constexpr unsigned kCloseRangeUnshare = 2;  // CLOSE_RANGE_UNSHARE
constexpr size_t kRowsPerTurn = 128;
constexpr size_t kRowsPerThread = 1024;
constexpr size_t kMostThreads = 4;
// A table is probed when at least one number in this many is open.
constexpr size_t kSparsest = 4;
// The kernel's default fs.nr_open. It bounds the probe where select() does not reveal the table.
constexpr int kLargestProbedTable = 1 << 20;

// Runs `job`, and if descriptors ran out, again on a thread with an empty table of its own.
// /proc/self still means the whole process there, so what the job sees does not change.
template <typename Job>
int WithSpareDescriptors(Job job) {
  int result = job();
  if (result != -EMFILE) return result;
  try {
    std::thread([&] {
      if (syscall(SYS_close_range, 0, UINT_MAX, kCloseRangeUnshare) == -1) {
        // Before Linux 5.9: copy the table, and make room in the copy.
        if (unshare(CLONE_FILES) == -1) return;
        for (size_t fd = 0; fd <= kMostThreads; fd++) close(fd);
      }
      result = job();
    }).join();
  } catch (const std::system_error&) {
    // No thread to be had: EMFILE stands.
  }
  return result;
}

// Makes a row of each number, on several threads when there are many, since nearly all the time
// goes to the kernel. A number that `describe` refuses has closed meanwhile and is left out.
template <typename Describer>
void DescribeAll(const std::vector<int>& numbers, std::vector<Row>* rows, Describer describe) {
  *rows = std::vector<Row>(numbers.size());
  std::atomic<size_t> next{0};
  auto work = [&] {
    for (size_t start; (start = next.fetch_add(kRowsPerTurn)) < numbers.size();) {
      for (size_t i = start; i < std::min(start + kRowsPerTurn, numbers.size()); i++) {
        if (describe(numbers[i], &(*rows)[i]) < 0) (*rows)[i].fd = -1;
      }
    }
  };

  size_t wanted = std::min(numbers.size() / kRowsPerThread, kMostThreads);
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
  auto closed = [](const Row& row) { return row.fd < 0; };
  rows->erase(std::remove_if(rows->begin(), rows->end(), closed), rows->end());
}

int OpenDirectory(const char* path) {
  return Retry([=] { return open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC); });
}

int ReadNumbers(int directory, std::vector<int>* numbers) {
  alignas(dirent) char buffer[32768];
  for (;;) {
    long size = Retry([&] { return syscall(SYS_getdents64, directory, buffer, sizeof buffer); });
    if (size <= 0) {
      std::sort(numbers->begin(), numbers->end());
      return static_cast<int>(size);
    }
    for (long at = 0; at < size;) {
      unsigned short length;
      memcpy(&length, buffer + at + offsetof(dirent, d_reclen), sizeof length);
      const char* name = buffer + at + offsetof(dirent, d_name);
      int fd;
      if (std::from_chars(name, name + strlen(name), fd).ec == std::errc()) numbers->push_back(fd);
      at += length;
    }
  }
}

// select() rejects a closed number inside the kernel's table and ignores one beyond it. That
// gives the table's size, which follows the highest number used and not the limit.
bool IsInsideTable(int fd) {
  if (GetFlags(fd) >= 0) return true;
  constexpr int kBits = sizeof(unsigned long) * CHAR_BIT;
  std::vector<unsigned long> set((std::max(fd, FD_SETSIZE) / kBits) + 1);
  set[fd / kBits] = 1UL << (fd % kBits);
  return Retry([&] {
           timeval now{};
           return select(fd + 1, reinterpret_cast<fd_set*>(set.data()), nullptr, nullptr, &now);
         }) != 0;
}

int TableSize() {
  int size = 64;
  while (size < kLargestProbedTable && IsInsideTable(size)) size *= 2;
  return size;
}

// Whether asking fcntl about every number beats reading the directory.
bool IsCrowded(int directory) {
  Stat listing;  // Since Linux 6.2, its size is the count of open descriptors.
  if (StatAt(directory, "", AT_EMPTY_PATH, &listing) < 0 || listing.size < kRowsPerTurn)
    return false;
  int size = TableSize();
  return size < kLargestProbedTable && listing.size * kSparsest >= static_cast<size_t>(size);
}

// Every number that may be open. Without procfs, or a descriptor to spare, fcntl finds them.
std::vector<int> OwnNumbers(int directory) {
  std::vector<int> numbers;
  bool crowded = directory >= 0 && IsCrowded(directory);
  if (!crowded && directory >= 0 && ReadNumbers(directory, &numbers) == 0) return numbers;
  numbers.clear();
  for (int fd = 0, size = TableSize(); fd < size; fd++) {
    if (crowded || GetFlags(fd) >= 0) numbers.push_back(fd);
  }
  return numbers;
}

int ScanOwn(bool details, std::vector<Row>* rows) {
  int directory = OpenDirectory("/proc/self/fd");
  DescribeAll(OwnNumbers(directory), rows, [=](int fd, Row* row) {
    return fd == directory ? -EBADF : DescribeOwn(directory, fd, details, row);
  });
  if (directory >= 0) Close(directory);
  return 0;
}

// Another process's device cannot be asked, so go by the kernel's list of major numbers:
// old ptys, consoles and serial lines, ptys, and USB, ARM and hypervisor serial lines.
bool IsTerminalDevice(uint64_t rdev) {
  unsigned number = major(rdev);
  return (number >= 2 && number <= 5) || (number >= 128 && number <= 143) || number == 166 ||
         number == 188 || number == 204 || number == 229;
}

// One read is enough: `pos` and `flags` lead the file.
int ReadFdinfoHead(int directory, const char* name, std::string* text) {
  int fd = Retry([=] { return openat(directory, name, O_RDONLY | O_CLOEXEC); });
  if (fd < 0) return fd;
  char buffer[256];
  ssize_t count = Retry([&] { return read(fd, buffer, sizeof buffer); });
  Close(fd);
  if (count < 0) return static_cast<int>(count);
  text->assign(buffer, count);
  return 0;
}

int DescribeOther(int pid, int links, int infos, int fd, Row* row) {
  char name[16];
  snprintf(name, sizeof name, "%d", fd);
  row->fd = fd;
  int link_error = ReadLinkAt(links, name, &row->name);
  if (link_error == -ENOENT) return link_error;
  row->error = StatAt(links, name, 0, &row->stat);
  int info_error = ReadFdinfoHead(infos, name, &row->fdinfo);
  if (info_error == -ENOENT) return info_error;
  // The number was closed under stat() and has been reused since.
  if (row->error == -ENOENT) row->error = StatAt(links, name, 0, &row->stat);
  if (row->error == 0) row->error = info_error;

  RefineKind(row->name, &row->stat);
  if (row->stat.kind == Kind::kCharDevice && IsTerminalDevice(row->stat.rdev)) {
    row->stat.kind = Kind::kTty;
  }
  ResolveDeleted(pid, row);
  return 0;
}

int ScanOther(int pid, std::vector<Row>* rows) {
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/fd", pid);
  int links = OpenDirectory(path);
  if (links < 0) return links;
  snprintf(path, sizeof path, "/proc/%d/fdinfo", pid);
  int infos = OpenDirectory(path);

  std::vector<int> numbers;
  int result = infos < 0 ? infos : ReadNumbers(links, &numbers);
  if (result == 0) {
    DescribeAll(numbers, rows,
                [=](int fd, Row* row) { return DescribeOther(pid, links, infos, fd, row); });
    auto starved = [](const Row& row) { return row.error == -EMFILE; };
    if (std::any_of(rows->begin(), rows->end(), starved)) result = -EMFILE;
  }
  Close(links);
  if (infos >= 0) Close(infos);
  return result;
}

}  // namespace

int Scan(int pid, bool details, std::vector<Row>* rows) {
  if (pid == 0) return ScanOwn(details, rows);
  return WithSpareDescriptors([=] { return ScanOther(pid, rows); });
}

int ReadFile(const std::string& path, size_t limit, std::string* content) {
  return WithSpareDescriptors([&] { return ReadFileAt(AT_FDCWD, path.c_str(), limit, content); });
}

}  // namespace fdmode::sys
