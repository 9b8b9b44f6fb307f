// Linux: reading whole descriptor tables, ours and other processes'.
#include <dirent.h>
#include <fcntl.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <climits>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <string_view>

#include "linux.h"
#include "linux_threads.h"

namespace fdmode::sys {
namespace {

// How much work repays starting a thread.
constexpr size_t kRowsPerThread = 1024;
constexpr size_t kProcessesPerThread = 8;
constexpr int kFewestAssumed = 128;
// The kernel's default fs.nr_open. It bounds the probe where select() does not reveal the table.
constexpr int kLargestProbedTable = 1 << 20;
constexpr size_t kLargestMountTable = 1 << 20;
// As they stand in mountinfo.
constexpr std::string_view kLocalTypes[] = {" - ext4 ", " - xfs ",   " - btrfs ",  " - zfs ",
                                            " - f2fs ", " - tmpfs ", " - overlay "};

// Makes a row of each number. One that `describe` refuses has closed meanwhile and is left out.
template <typename Describer>
void DescribeAll(const std::vector<int>& numbers, std::vector<Row>* rows, Describer describe) {
  *rows = std::vector<Row>(numbers.size());
  InParallel(numbers.size(), kRowsPerThread, [&](size_t i) {
    if (describe(numbers[i], &(*rows)[i]) < 0) (*rows)[i].fd = -1;
  });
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

// Since Linux 6.2, the size of /proc/self/fd is the count of open descriptors. Before, it is 0.
int CountOpen(int directory) {
  Stat listing;
  CachedStatAt(directory, "", AT_EMPTY_PATH, &listing);
  return static_cast<int>(listing.size);
}

// The numbers that may be open. A large table's first are not read but assumed: the kernel is slow
// to list them, on one thread, and at worst as many are closed as are open elsewhere.
int ReadLikelyNumbers(int directory, std::vector<int>* numbers) {
  constexpr int kDotEntries = 2;
  int count = CountOpen(directory);
  if (count >= kFewestAssumed && Seek(directory, count + kDotEntries, SEEK_SET) >= 0) {
    numbers->resize(count);
    std::iota(numbers->begin(), numbers->end(), 0);
  }
  return ReadNumbers(directory, numbers);
}

int ReadOwnNumbersAside(std::vector<int>* numbers) {
  return WithSpareDescriptors([=] {
    int directory = OpenDirectory("/proc/self/fd");
    if (directory < 0) return directory;
    int result = ReadNumbers(directory, numbers);
    Close(directory);
    return result;
  });
}

// The numbers that may be open. Without procfs, or a descriptor to spare, fcntl finds them.
std::vector<int> OwnNumbers(int directory) {
  std::vector<int> numbers;
  if (directory >= 0 && ReadLikelyNumbers(directory, &numbers) == 0) return numbers;
  int size = TableSize();
  // gVisor hides the size, and would take half a minute to try every number.
  if (directory == -EMFILE && size == kLargestProbedTable && ReadOwnNumbersAside(&numbers) == 0) {
    return numbers;
  }
  numbers.clear();
  for (int fd = 0; fd < size; fd++) {
    if (GetFlags(fd) >= 0) numbers.push_back(fd);
  }
  return numbers;
}

// The devices of the mounts that are known to have no server.
std::vector<uint64_t> LocalDevices() {
  std::vector<uint64_t> devices;
  std::string mounts;
  ReadFile("/proc/self/mountinfo", kLargestMountTable, &mounts);
  for (size_t at = 0, end; (end = mounts.find('\n', at)) != std::string::npos; at = end + 1) {
    std::string_view line(&mounts[at], end - at);
    auto has = [=](std::string_view type) { return line.find(type) != line.npos; };
    if (std::none_of(std::begin(kLocalTypes), std::end(kLocalTypes), has)) continue;
    // The third field is MAJOR:MINOR.
    size_t colon = line.find(':');
    unsigned high = 0, low = 0;
    std::from_chars(line.data() + line.rfind(' ', colon) + 1, line.data() + colon, high);
    std::from_chars(line.data() + colon + 1, line.data() + line.size(), low);
    devices.push_back(makedev(high, low));
  }
  std::sort(devices.begin(), devices.end());
  return devices;
}

// lseek is quicker than fdinfo, but queues behind any read that is waiting for a server.
void FindOwnOffset(const std::vector<uint64_t>& local_devices, Row* row) {
  if (!HasOffset(row->stat.kind) || row->flags & O_PATH) return;
  if (!std::binary_search(local_devices.begin(), local_devices.end(), row->stat.dev)) {
    char path[40];
    snprintf(path, sizeof path, "/proc/self/fdinfo/%d", row->fd);
    WithSpareDescriptors([&] { return ReadFlags(AT_FDCWD, path, row); });
  }
  if (row->position < 0) row->position = Seek(row->fd, 0, SEEK_CUR);
}

// Beyond `last`, it takes only what lacks close-on-exec.
int ScanOwn(int last, int parts, std::vector<Row>* rows) {
  std::vector<uint64_t> local_devices;
  if (parts & kFlagsAndOffset) local_devices = LocalDevices();
  int directory = OpenDirectory("/proc/self/fd");
  auto unwanted = [=](int fd) { return fd == directory || (fd > last && GetCloexec(fd) != 0); };
  std::vector<int> numbers = OwnNumbers(directory);
  numbers.erase(std::remove_if(numbers.begin(), numbers.end(), unwanted), numbers.end());
  DescribeAll(numbers, rows, [&](int fd, Row* row) {
    if (int error = DescribeUnnamed(fd, CachedStat, row)) return error;
    return parts & kName ? NameOwn(directory, row) : 0;
  });
  if (directory >= 0) Close(directory);
  if (!(parts & kFlagsAndOffset)) return 0;
  // Only now, or the scan could meet the descriptors that this opens.
  InParallel(rows->size(), kRowsPerThread,
             [&](size_t i) { FindOwnOffset(local_devices, &(*rows)[i]); });
  return 0;
}

int ScanOther(int pid, int parts, std::vector<Row>* rows) {
  char path[32] = "/proc/self/fd";
  if (pid != 0) snprintf(path, sizeof path, "/proc/%d/fd", pid);
  int links = OpenDirectory(path);
  if (links < 0) return links;
  strcat(path, "info");
  bool needs_infos = parts & (kFlagsAndOffset | kUnmixed);
  int infos = needs_infos ? OpenDirectory(path) : links;
  int own_links = parts & kUnmixed ? OpenDirectory("/proc/thread-self/fd") : -1;
  ProcDirectories from{links, infos, own_links};

  std::vector<int> numbers;
  int result = infos < 0 ? infos : ReadLikelyNumbers(links, &numbers);
  if (own_links == -EMFILE) result = own_links;
  if (result == 0) {
    DescribeAll(numbers, rows,
                [=](int fd, Row* row) { return DescribeOther(pid, from, parts, fd, row); });
    auto starved = [](const Row& row) { return row.error == -EMFILE; };
    if (std::any_of(rows->begin(), rows->end(), starved)) result = -EMFILE;
  }
  Close(links);
  if (infos >= 0 && infos != links) Close(infos);
  if (own_links >= 0) Close(own_links);
  return result;
}

// The first row stays, to show that the table could be read. If it could not, they all do.
void KeepInode(uint32_t inode, std::vector<Row>* rows) {
  if (rows->empty() || rows->front().error) return;
  auto is_other = [=](const Row& row) {
    return static_cast<uint32_t>(row.stat.ino) != inode && row.stat.nlink > 0;
  };
  rows->erase(std::remove_if(rows->begin() + 1, rows->end(), is_other), rows->end());
  rows->shrink_to_fit();
}

// Whether a thread has left the process's descriptor table or its directories.
bool HasThreadApart(int pid) {
  constexpr int kTable = 2, kDirectories = 3;  // KCMP_FILES and KCMP_FS
  char path[32];
  snprintf(path, sizeof path, "/proc/%d/task", pid);
  std::vector<int> threads;
  int directory = OpenDirectory(path);
  if (directory < 0) return true;
  ReadNumbers(directory, &threads);
  Close(directory);
  return std::any_of(threads.begin(), threads.end(), [=](int thread) {
    return thread != pid &&
           (KcmpThreads(pid, thread, kTable) > 0 || KcmpThreads(pid, thread, kDirectories) > 0);
  });
}

}  // namespace

int Scan(int pid, int parts, std::vector<Row>* rows) {
  if (pid == 0 && !(parts & kUnmixed)) return ScanOwn(INT_MAX, parts, rows);
  return WithSpareDescriptors([=] { return ScanOther(pid, parts, rows); });
}

void ScanEach(int parts, std::vector<Table>* tables) {
  InParallel(tables->size(), kProcessesPerThread, [=](size_t i) {
    Table& table = (*tables)[i];
    table.error = HasThreadApart(table.pid) ? -EXDEV : Scan(table.pid, parts, &table.rows);
    if (table.inode != 0) KeepInode(table.inode, &table.rows);
  });
}

int ScanInheritable(int last, std::vector<Row>* rows) { return ScanOwn(last, kStat, rows); }

int ReadFile(const std::string& path, size_t limit, std::string* content) {
  return WithSpareDescriptors([&] { return ReadFileAt(AT_FDCWD, path.c_str(), limit, content); });
}

}  // namespace fdmode::sys
