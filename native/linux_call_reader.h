// Gathers the touches of one call, also from the memory that its arguments point to.
#pragma once

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <charconv>
#include <climits>
#include <cstring>
#include <string_view>

#include "linux_calls.h"
#include "linux_ptrace.h"

namespace fdmode::sys {

// The thread stands still while its memory is read, so each list has a limit.
constexpr size_t kMostPolled = 4096, kMostMessages = 64, kMostControlBytes = 2048;

class Reader {
 public:
  explicit Reader(const CallSite& site) : site_(site) {}

  std::vector<Touch> touches;

  // The kernel takes only the low half of an argument that is a descriptor.
  void Add(Effect effect, uint64_t argument, int copy = -1) {
    int fd = static_cast<int>(argument);
    if (site_.watched.count(fd)) touches.push_back({effect, fd, copy});
  }

  void Use(uint64_t argument) { Add(Effect::kUse, argument); }

  void AddNew(Effect effect, uint64_t argument) {
    if (site_.tells_new) touches.push_back({effect, static_cast<int>(argument), -1});
  }

  void MakePair(uint64_t address) {
    int ends[2];
    if (!site_.tells_new || !Read(address, ends, sizeof ends)) return;
    for (int end : ends) AddNew(Effect::kMake, end);
  }

  void Close(unsigned first, unsigned last) {
    if (first > INT_MAX) return;
    last = std::min<unsigned>(last, INT_MAX);
    const std::set<int>& watched = site_.watched;
    for (auto fd = watched.lower_bound(first); fd != watched.end() && *fd <= int(last); ++fd) {
      Add(Effect::kClose, *fd);
    }
    if (site_.tells_all) touches.push_back({Effect::kCloseRange, int(first), int(last)});
  }

  void AddFork(Effect effect) {
    if (site_.tells_all) touches.push_back({effect, -1, -1});
  }

  // A path that opened a descriptor again, as /dev/fd/3 does. Only after the call is it sure to be
  // in memory. Before, reading it could wait for the file server of the program's executable.
  void UsePath(uint64_t address) {
    char path[40] = {};
    if (site_.watched.empty()) return;
    if (!Read(address, path, 5) || (memcmp(path, "/dev/", 5) && memcmp(path, "/proc", 5))) return;
    // It may end early, at the end of a mapping.
    Read(address, path, sizeof path - 1);
    std::string by_pid = "/proc/" + std::to_string(site_.pid) + "/fd/";
    for (std::string_view start :
         {"/dev/fd/", "/proc/self/fd/", "/proc/thread-self/fd/", by_pid.c_str()}) {
      if (std::string_view(path).substr(0, start.size()) != start) continue;
      int fd = -1;
      std::from_chars(path + start.size(), std::end(path), fd);
      Use(fd);
    }
  }

  void UsePolled(uint64_t address, unsigned count) {
    if (site_.watched.empty()) return;
    pollfd entry;
    for (size_t i = 0; i < std::min<size_t>(count, kMostPolled); i++) {
      if (!Read(address + i * sizeof entry, &entry, sizeof entry)) return;
      // With no events it only asks whether the number is open, as Rust's start-up does.
      if (entry.events != 0) Use(entry.fd);
    }
  }

  void UseSelected(int count, uint64_t address) {
    for (int fd : site_.watched) {
      unsigned char bits = 0;
      if (address == 0 || fd >= count || !Read(address + fd / 8, &bits, 1)) return;
      if (bits >> (fd % 8) & 1) Use(fd);
    }
  }

  // What a message passes with SCM_RIGHTS: a use if it is sent, and new if it is received.
  void AddPassed(uint64_t address, bool is_sent) {
    if (is_sent ? site_.watched.empty() : !site_.tells_new) return;
    // The kernel's layouts. musl's have narrower lengths.
    struct {
      uint64_t name_and_data[4], control, control_length;
    } message;
    struct {
      uint64_t length;
      int level, type;
    } header;
    if (!Read(address, &message, sizeof message)) return;
    size_t end = std::min<size_t>(message.control_length, kMostControlBytes);
    for (size_t at = 0; at + sizeof header <= end; at += (header.length + 7) & ~7) {
      if (!Read(message.control + at, &header, sizeof header)) return;
      if (header.length < sizeof header || header.length > end - at) return;
      if (header.level != SOL_SOCKET || header.type != SCM_RIGHTS) continue;
      int fd;
      for (size_t next = sizeof header; next + sizeof fd <= header.length; next += sizeof fd) {
        if (!Read(message.control + at + next, &fd, sizeof fd)) return;
        is_sent ? Use(fd) : AddNew(Effect::kMake, fd);
      }
    }
  }

  void AddPassed(uint64_t address, unsigned count, bool is_sent) {
    for (size_t i = 0; i < std::min<size_t>(count, kMostMessages); i++) {
      AddPassed(address + i * sizeof(mmsghdr), is_sent);
    }
  }

  // Not process_vm_readv, which a seccomp filter that allows ptrace may still forbid.
  bool Read(uint64_t address, void* out, size_t size) const {
    for (size_t done = 0; done < size;) {
      char word[8];
      size_t skipped = (address + done) % sizeof word;
      long into = reinterpret_cast<long>(word);
      if (Trace(kPeekData, site_.thread, into, address + done - skipped) < 0) return false;
      size_t count = std::min(sizeof word - skipped, size - done);
      memcpy(static_cast<char*>(out) + done, word + skipped, count);
      done += count;
    }
    return true;
  }

 private:
  const CallSite& site_;
};

}  // namespace fdmode::sys
