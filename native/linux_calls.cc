// Linux: which arguments of each system call are descriptors, on x64 and arm64.
#include "linux_calls.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "linux_call_reader.h"

namespace fdmode::sys {

#if defined(__x86_64__) || defined(__aarch64__)
namespace {

#ifdef __x86_64__
constexpr uint32_t kNativeArch = 0xc000003e;
#else
constexpr uint32_t kNativeArch = 0xc00000b7;
#endif
constexpr uint64_t kX32Bit = 0x40000000;
constexpr unsigned kCloseRangeCloexec = 4;
constexpr int kWaitForPidfd = 3;
// TIOCGPTPEER, by which openpty gets the slave.
constexpr unsigned kGetPtyPeer = 0x5441;

// From Linux 5.1, every architecture has the same numbers. Older headers lack them.
enum NewerCall : uint64_t { kMoveMount = 429, kClone3 = 435, kCloseRange = 436, kOpenat2 = 437 };

// clang-format off
constexpr uint64_t kOnFirstArgument[] = {
    SYS_read, SYS_write, SYS_pread64, SYS_pwrite64, SYS_readv, SYS_writev, SYS_preadv, SYS_pwritev,
    SYS_preadv2, SYS_pwritev2, SYS_vmsplice, SYS_flock, SYS_fsync, SYS_fdatasync, SYS_syncfs,
    SYS_sync_file_range, SYS_ftruncate, SYS_fallocate, SYS_fadvise64, SYS_readahead,
    SYS_getdents64, SYS_fchdir, SYS_fchmod, SYS_fchown, SYS_fsetxattr, SYS_fgetxattr,
    SYS_flistxattr, SYS_fremovexattr,
    SYS_connect, SYS_accept, SYS_accept4, SYS_bind, SYS_listen, SYS_shutdown, SYS_sendto,
    SYS_recvfrom, SYS_recvmsg, SYS_recvmmsg, SYS_setsockopt,
    SYS_epoll_pwait, SYS_inotify_add_watch, SYS_inotify_rm_watch, SYS_signalfd4,
    SYS_timerfd_settime, SYS_timerfd_gettime, SYS_mq_timedsend, SYS_mq_timedreceive, SYS_mq_notify,
    SYS_mq_getsetattr, SYS_setns, SYS_finit_module,
    SYS_mkdirat, SYS_mknodat, SYS_fchownat, SYS_unlinkat, SYS_readlinkat, SYS_fchmodat,
    SYS_faccessat, SYS_utimensat, SYS_name_to_handle_at, SYS_open_by_handle_at,
    SYS_openat, kOpenat2, SYS_execveat,
#ifdef __x86_64__
    SYS_getdents, SYS_epoll_wait, SYS_signalfd, SYS_futimesat,
#endif
    424, 438, 440, 448,            // pidfd_send_signal, pidfd_getfd, process_madvise and _mrelease
    426, 427,                      // io_uring_enter, io_uring_register
    428, 431, 432, 433, 442, 467,  // open_tree, fsconfig, fsmount, fspick, and the two *_attr
    439, 441, 443, 451, 452,       // faccessat2, epoll_pwait2, quotactl_fd, cachestat, fchmodat2
    445, 446,                      // landlock_add_rule, landlock_restrict_self
    463, 464, 465, 466, 468, 469,  // the four *xattrat, file_getattr, file_setattr
};

// The calls that can give a descriptor without close-on-exec. Those that ReadExit has no case for
// return it.
#define NAMED(call) {SYS_##call, #call}
constexpr std::pair<uint64_t, const char*> kOpening[] = {
    NAMED(openat), NAMED(open_by_handle_at), NAMED(dup), NAMED(dup3), NAMED(fcntl), NAMED(ioctl),
    NAMED(pipe2), NAMED(socket), NAMED(socketpair), NAMED(accept), NAMED(accept4), NAMED(recvmsg),
    NAMED(recvmmsg), NAMED(eventfd2), NAMED(epoll_create1), NAMED(signalfd4), NAMED(timerfd_create),
    NAMED(inotify_init1), NAMED(fanotify_init), NAMED(memfd_create), NAMED(userfaultfd),
    NAMED(perf_event_open),
#ifdef __x86_64__
    NAMED(open), NAMED(creat), NAMED(dup2), NAMED(pipe), NAMED(eventfd), NAMED(epoll_create),
    NAMED(signalfd), NAMED(inotify_init),
#endif
    {kOpenat2, "openat2"}, {428, "open_tree"}, {430, "fsopen"}, {432, "fsmount"}, {433, "fspick"},
    {447, "memfd_secret"},
};
// clang-format on

bool IsOnFirstArgument(uint64_t number) {
  return std::count(std::begin(kOnFirstArgument), std::end(kOnFirstArgument), number) > 0;
}

bool IsCopying(int command) { return command == F_DUPFD || command == F_DUPFD_CLOEXEC; }

bool IsAboutFlags(int command) {
  return command == F_GETFD || command == F_SETFD || command == F_GETFL || command == F_SETFL;
}

bool SetsFlag(unsigned request) {
  return request == FIOCLEX || request == FIONCLEX || request == FIONBIO || request == FIOASYNC;
}

bool IsFork(uint64_t number) {
#ifdef __x86_64__
  if (number == SYS_fork || number == SYS_vfork) return true;
#endif
  return number == SYS_clone || number == kClone3;
}

bool CopiesTable(const Syscall& call, const Reader& reader) {
  uint64_t flags = call.number == SYS_clone ? call.args[0] : 0;
  if (call.number == kClone3) reader.Read(call.args[0], &flags, sizeof flags);
  return IsFork(call.number) && !(flags & CLONE_FILES);
}

void ReadEntry(const Syscall& call, Reader* reader) {
  const uint64_t* args = call.args;
  switch (call.number) {
    case SYS_close:
      return reader->Close(args[0], args[0]);
    case SYS_fcntl:
      if (int(args[1]) == F_SETFD && !(args[2] & FD_CLOEXEC))
        reader->AddNew(Effect::kClearCloexec, args[0]);
      if (!IsCopying(args[1]) && !IsAboutFlags(args[1])) reader->Use(args[0]);
      return;
    case SYS_ioctl:
      if (unsigned(args[1]) == FIONCLEX) reader->AddNew(Effect::kClearCloexec, args[0]);
      if (!SetsFlag(args[1])) reader->Add(Effect::kQuery, args[0]);
      return;
    case SYS_lseek:
    case SYS_fstatfs:
    case SYS_getsockname:
    case SYS_getpeername:
    case SYS_getsockopt:
      return reader->Add(Effect::kQuery, args[0]);
    // With AT_EMPTY_PATH, these two are how fstat is made.
    case SYS_newfstatat:
      if (!(args[3] & AT_EMPTY_PATH)) reader->Use(args[0]);
      return;
    case SYS_statx:
      if (!(args[2] & AT_EMPTY_PATH)) reader->Use(args[0]);
      return;
    case SYS_sendfile:
    case SYS_tee:
#ifdef SYS_kexec_file_load
    case SYS_kexec_file_load:
#endif
      reader->Use(args[0]);
      return reader->Use(args[1]);
    case SYS_splice:
    case SYS_copy_file_range:
    case SYS_epoll_ctl:
    case SYS_linkat:
    case SYS_renameat:
    case SYS_renameat2:
    case kMoveMount:
      reader->Use(args[0]);
      return reader->Use(args[2]);
    case SYS_fanotify_mark:
      reader->Use(args[0]);
      return reader->Use(args[3]);
    case SYS_perf_event_open:
      return reader->Use(args[3]);
    case SYS_symlinkat:
      return reader->Use(args[1]);
    case SYS_waitid:
      if (args[0] == kWaitForPidfd) reader->Use(args[1]);
      return;
    case SYS_mmap:
      if (!(args[3] & MAP_ANONYMOUS)) reader->Use(args[4]);
      return;
#ifdef __x86_64__
    case SYS_poll:
#endif
    case SYS_ppoll:
      return reader->UsePolled(args[0], args[1]);
#ifdef __x86_64__
    case SYS_select:
#endif
    case SYS_pselect6:
      for (int set : {1, 2, 3}) reader->UseSelected(args[0], args[set]);
      return;
    case SYS_sendmsg:
      reader->Use(args[0]);
      return reader->AddPassed(args[1], true);
    case SYS_sendmmsg:
      reader->Use(args[0]);
      return reader->AddPassed(args[1], args[2], true);
    default:
      if (IsOnFirstArgument(call.number)) reader->Use(args[0]);
  }
}

void ReadExit(const Syscall& call, int result, Reader* reader) {
  const uint64_t* args = call.args;
  switch (call.number) {
    case SYS_fcntl:
      if (!IsCopying(args[1])) return;
      reader->AddNew(Effect::kMake, result);
      return reader->Add(Effect::kCopy, args[0], result);
#ifdef __x86_64__
    case SYS_dup2:
#endif
    case SYS_dup3:
    case SYS_dup:
      if (static_cast<int>(args[0]) == result) return;
      reader->AddNew(Effect::kMake, result);
      reader->Add(Effect::kClose, result);
      return reader->Add(Effect::kCopy, args[0], result);
    case SYS_openat:
    case kOpenat2:
      reader->UsePath(args[1]);
      return reader->AddNew(Effect::kMake, result);
#ifdef __x86_64__
    case SYS_open:
    case SYS_creat:
      reader->UsePath(args[0]);
      return reader->AddNew(Effect::kMake, result);
#endif
    case kCloseRange:
      if (!(args[2] & kCloseRangeCloexec)) reader->Close(args[0], args[1]);
      return;
#ifdef __x86_64__
    case SYS_pipe:
#endif
    case SYS_pipe2:
      return reader->MakePair(args[0]);
    case SYS_socketpair:
      return reader->MakePair(args[3]);
    case SYS_recvmsg:
      return reader->AddPassed(args[1], false);
    case SYS_recvmmsg:
      return reader->AddPassed(args[1], result, false);
    case SYS_ioctl:
      if (unsigned(args[1]) == kGetPtyPeer) reader->AddNew(Effect::kMake, result);
      return;
#ifdef __x86_64__
    case SYS_signalfd:
#endif
    case SYS_signalfd4:
      // Given a descriptor, it returns that one.
      if (int(args[0]) == -1) reader->AddNew(Effect::kMake, result);
      return;
    default:
      if (*NameOfCall(call.number)) reader->AddNew(Effect::kMake, result);
  }
}

}  // namespace

bool IsNativeCall(uint32_t arch, uint64_t number) {
  return arch == kNativeArch && number < kX32Bit;
}

std::vector<Touch> TouchesAtEntry(const CallSite& site, const Syscall& call) {
  Reader reader(site);
  ReadEntry(call, &reader);
  if (site.tells_all && CopiesTable(call, reader)) reader.AddFork(Effect::kForkEntry);
  return std::move(reader.touches);
}

std::vector<Touch> TouchesAtExit(const CallSite& site, const Syscall& call, int64_t result) {
  Reader reader(site);
  if (result >= 0) ReadExit(call, result, &reader);
  if (IsFork(call.number)) reader.AddFork(Effect::kForkExit);
  return std::move(reader.touches);
}

const char* NameOfCall(uint64_t number) {
  for (auto [known, name] : kOpening) {
    if (known == number) return name;
  }
  return "";
}
#else
bool IsNativeCall(uint32_t, uint64_t) { return false; }
std::vector<Touch> TouchesAtEntry(const CallSite&, const Syscall&) { return {}; }
std::vector<Touch> TouchesAtExit(const CallSite&, const Syscall&, int64_t) { return {}; }
const char* NameOfCall(uint64_t) { return ""; }
#endif

}  // namespace fdmode::sys
