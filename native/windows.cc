// Windows. Descriptor numbers belong to the C runtime inside node.exe, which is not this
// library's, so every number goes to and from a HANDLE through libuv.
#include <uv.h>
// After uv.h, which brings in windows.h in the order that Winsock needs.
#include <fcntl.h>
#include <sys/stat.h>
#include <winternl.h>

#include <string_view>

#include "sys.h"

// winternl.h in the Windows SDK leaves this out, though MinGW's has it.
#ifndef __MINGW32__
extern "C" NTSTATUS NTAPI NtQueryInformationFile(HANDLE, PIO_STATUS_BLOCK, PVOID, ULONG,
                                                 FILE_INFORMATION_CLASS);
#endif

namespace fdmode::sys {
namespace {

constexpr int kModeInformation = 16;  // FileModeInformation
constexpr ULONG kWriteThrough = 0x2;  // FILE_WRITE_THROUGH
constexpr ULONG kNoBuffering = 0x8;   // FILE_NO_INTERMEDIATE_BUFFERING
// Windows has no O_NONBLOCK. This bit, which fs.open ignores, stands in for it.
constexpr int kNonblock = 0x01000000;
constexpr DWORD kLongestAskMs = 100;

int LastError() { return uv_translate_sys_error(GetLastError()); }

// Calls `use` with the handle of `fd`, if it has one.
template <typename Use>
auto WithHandle(int fd, Use use) -> decltype(use(HANDLE())) {
  HANDLE handle = fd < 0 ? nullptr : uv_get_osfhandle(fd);
  // -1 is a closed number, and -2 is stdio with no console.
  if (reinterpret_cast<intptr_t>(handle) <= 0) return UV_EBADF;
  return use(handle);
}

int ErrorOf(NTSTATUS status) {
  return status >= 0 ? 0 : uv_translate_sys_error(RtlNtStatusToDosError(status));
}

bool IsOnDisk(HANDLE handle) { return GetFileType(handle) == FILE_TYPE_DISK; }

// Every question to a synchronous pipe waits for a read that is pending on it. So another thread
// asks, and UV_EAGAIN means that it got no answer.
template <int (*ask)(HANDLE)>
int AskPipe(HANDLE pipe) {
  struct Asker {
    static DWORD WINAPI Run(void* copy) {
      int answer = ask(copy);
      CloseHandle(copy);
      return static_cast<DWORD>(answer);
    }
  };
  HANDLE self = GetCurrentProcess(), copy;
  if (!DuplicateHandle(self, pipe, self, &copy, 0, FALSE, DUPLICATE_SAME_ACCESS))
    return LastError();
  HANDLE thread = CreateThread(nullptr, 0, Asker::Run, copy, 0, nullptr);
  if (thread == nullptr) {
    CloseHandle(copy);
    return UV_ENOMEM;
  }
  DWORD answer = static_cast<DWORD>(UV_EAGAIN);
  if (WaitForSingleObject(thread, kLongestAskMs) == WAIT_OBJECT_0) {
    GetExitCodeThread(thread, &answer);
  } else {
    CancelSynchronousIo(thread);
  }
  CloseHandle(thread);
  return static_cast<int>(answer);
}

// Sockets are of the pipe type too. A pipe's write end may lack the right to be asked.
int IsSocket(HANDLE handle) {
  return !GetNamedPipeInfo(handle, nullptr, nullptr, nullptr, nullptr) &&
         GetLastError() != ERROR_ACCESS_DENIED;
}

int PeekPipe(HANDLE handle) {
  DWORD queued = 0;
  if (PeekNamedPipe(handle, nullptr, 0, nullptr, &queued, nullptr)) {
    return queued > 0 ? 1 : int{UV_EAGAIN};
  }
  DWORD error = GetLastError();
  return error == ERROR_BROKEN_PIPE || error == ERROR_PIPE_NOT_CONNECTED ? 0 : LastError();
}

Kind KindOf(HANDLE handle, uint64_t mode) {
  DWORD ignored;
  switch (GetFileType(handle)) {
    case FILE_TYPE_DISK:
      return (mode & _S_IFMT) == _S_IFDIR ? Kind::kDirectory : Kind::kFile;
    case FILE_TYPE_CHAR:
      return GetConsoleMode(handle, &ignored) ? Kind::kTty : Kind::kCharDevice;
    case FILE_TYPE_PIPE:
      return Kind::kPipe;
    default:
      return Kind::kUnknown;
  }
}

double Milliseconds(const uv_timespec_t& time) { return time.tv_sec * 1e3 + time.tv_nsec / 1e6; }

// The path in UTF-8 and without the \\?\ prefix, or nothing.
std::string PathOf(HANDLE handle) {
  std::wstring wide(32768, L'\0');
  DWORD length = GetFinalPathNameByHandleW(handle, wide.data(), static_cast<DWORD>(wide.size()), 0);
  wide.resize(length < wide.size() ? length : 0);
  constexpr std::wstring_view kShare = L"\\\\?\\UNC\\", kLocal = L"\\\\?\\";
  if (wide.compare(0, kShare.size(), kShare) == 0) wide.replace(0, kShare.size(), L"\\\\");
  if (wide.compare(0, kLocal.size(), kLocal) == 0) wide.erase(0, kLocal.size());

  std::string path(wide.size() * 3, '\0');
  path.resize(WideCharToMultiByte(CP_UTF8, 0, wide.data(), static_cast<int>(wide.size()),
                                  path.data(), static_cast<int>(path.size()), nullptr, nullptr));
  return path;
}

int Adopt(HANDLE handle) {
  int fd = uv_open_osfhandle(handle);
  if (fd >= 0) return fd;
  CloseHandle(handle);
  return UV_EMFILE;
}

}  // namespace

std::vector<Constant> OpenFlags() {
  return {{"O_RDONLY", UV_FS_O_RDONLY}, {"O_WRONLY", UV_FS_O_WRONLY}, {"O_RDWR", UV_FS_O_RDWR},
          {"O_APPEND", UV_FS_O_APPEND}, {"O_CREAT", UV_FS_O_CREAT},   {"O_EXCL", UV_FS_O_EXCL},
          {"O_TRUNC", UV_FS_O_TRUNC},   {"O_SYNC", UV_FS_O_SYNC},     {"O_DSYNC", UV_FS_O_DSYNC},
          {"O_DIRECT", UV_FS_O_DIRECT}, {"O_NONBLOCK", kNonblock},    {"O_NDELAY", kNonblock}};
}

std::vector<Constant> OtherConstants() { return {}; }

int GetFlags(int fd) {
  return WithHandle(fd, [](HANDLE handle) {
    // This asks the handle and not its file, so it never waits for a pending read.
    PUBLIC_OBJECT_BASIC_INFORMATION object;
    NTSTATUS status =
        NtQueryObject(handle, ObjectBasicInformation, &object, sizeof object, nullptr);
    if (int error = ErrorOf(status)) return error;
    ULONG access = object.GrantedAccess, mode = 0;
    bool on_disk = IsOnDisk(handle);
    if (on_disk) {
      IO_STATUS_BLOCK io;
      status = NtQueryInformationFile(handle, &io, &mode, sizeof mode,
                                      static_cast<FILE_INFORMATION_CLASS>(kModeInformation));
      if (int error = ErrorOf(status)) return error;
    }
    // Only a handle that may append and not write is made to append.
    bool append = on_disk && (access & FILE_APPEND_DATA) && !(access & FILE_WRITE_DATA);
    bool readable = access & FILE_READ_DATA;
    bool writable = append || (access & FILE_WRITE_DATA);
    int flags = UV_FS_O_WRONLY | UV_FS_O_RDWR;  // Neither, as Linux spells it.
    if (readable) flags = UV_FS_O_RDONLY;
    if (writable) flags = readable ? UV_FS_O_RDWR : UV_FS_O_WRONLY;
    if (append) flags |= UV_FS_O_APPEND;
    if (mode & kWriteThrough) flags |= UV_FS_O_SYNC;
    if (mode & kNoBuffering) flags |= UV_FS_O_DIRECT;
    return flags;
  });
}

int GetCloexec(int fd) {
  return WithHandle(fd, [](HANDLE handle) {
    DWORD flags = 0;
    return GetHandleInformation(handle, &flags) ? int{!(flags & HANDLE_FLAG_INHERIT)} : LastError();
  });
}

int SetCloexec(int fd, int on) {
  return WithHandle(fd, [=](HANDLE handle) {
    DWORD flags = on ? 0 : HANDLE_FLAG_INHERIT;
    return SetHandleInformation(handle, HANDLE_FLAG_INHERIT, flags) ? 0 : LastError();
  });
}

// Through libuv, so that the numbers are those of fs.fstat.
int Fstat(int fd, Stat* stat) {
  return WithHandle(fd, [=](HANDLE handle) {
    int is_socket = GetFileType(handle) == FILE_TYPE_PIPE ? AskPipe<IsSocket>(handle) : 0;
    if (is_socket == UV_EAGAIN) {
      // It is busy, and older versions of libuv would wait for it.
      stat->kind = Kind::kPipe;
      return 0;
    }
    uv_fs_t request;
    int error = uv_fs_fstat(nullptr, &request, fd, nullptr);
    uv_stat_t raw = error < 0 ? uv_stat_t{} : request.statbuf;
    uv_fs_req_cleanup(&request);
    // Some versions refuse pipes and devices, which have no such numbers anyway.
    if (error < 0 && IsOnDisk(handle)) return error;
    stat->kind = is_socket == 1 ? Kind::kSocket : KindOf(handle, raw.st_mode);
    stat->permissions = raw.st_mode & 07777;
    stat->nlink = raw.st_nlink;
    stat->size = raw.st_size;
    stat->dev = raw.st_dev;
    stat->ino = raw.st_ino;
    stat->rdev = raw.st_rdev;
    stat->atime_ms = Milliseconds(raw.st_atim);
    stat->mtime_ms = Milliseconds(raw.st_mtim);
    stat->ctime_ms = Milliseconds(raw.st_ctim);
    return 0;
  });
}

int CachedStat(int fd, Stat* stat) { return Fstat(fd, stat); }

int Describe(int fd, bool /*details*/, Row* row) {
  return WithHandle(fd, [=](HANDLE handle) {
    row->fd = fd;
    row->flags = GetFlags(fd);
    if (row->flags < 0) return row->flags;
    row->cloexec = GetCloexec(fd);
    row->error = Fstat(fd, &row->stat);
    if (!IsOnDisk(handle)) return 0;
    row->position = Seek(fd, 0, 1);
    row->name = PathOf(handle);
    row->named_by_path = !row->name.empty();
    FILE_STANDARD_INFO info;
    row->deleted = GetFileInformationByHandleEx(handle, FileStandardInfo, &info, sizeof info) &&
                   info.DeletePending;
    return 0;
  });
}

int Sync(int fd, int /*data_only*/) {
  return WithHandle(fd, [](HANDLE handle) -> int {
    // On a pipe this would wait for the reader instead.
    if (!IsOnDisk(handle)) return UV_EINVAL;
    return FlushFileBuffers(handle) ? 0 : LastError();
  });
}

int Lock(int fd, int locking) {
  return WithHandle(fd, [=](HANDLE handle) -> int {
    if (!IsOnDisk(handle)) return UV_EINVAL;
    // A second lock would stack on the first, or be refused by it. With flock it replaces it.
    OVERLAPPED start{};
    bool released = UnlockFileEx(handle, 0, MAXDWORD, MAXDWORD, &start);
    // Wine reports a lock that is not held as a violation.
    DWORD error = GetLastError();
    if (!released && error != ERROR_NOT_LOCKED && error != ERROR_LOCK_VIOLATION) return LastError();
    if (locking == kUnlock) return 0;
    DWORD how = LOCKFILE_FAIL_IMMEDIATELY | (locking == kExclusive ? LOCKFILE_EXCLUSIVE_LOCK : 0);
    start = {};
    if (LockFileEx(handle, how, 0, MAXDWORD, MAXDWORD, &start)) return 0;
    return GetLastError() == ERROR_LOCK_VIOLATION ? int{UV_EAGAIN} : LastError();
  });
}

int Peek(int fd, int /*position*/) {
  return WithHandle(fd, [](HANDLE handle) {
    Kind kind = KindOf(handle, 0);
    if (kind == Kind::kPipe) return AskPipe<PeekPipe>(handle);
    // Beside consoles and serial ports, the only device that is read is NUL.
    DCB port;
    return kind == Kind::kCharDevice && !GetCommState(handle, &port) ? 0 : kUnsupported;
  });
}

int64_t Seek(int fd, int64_t offset, int whence) {
  return WithHandle(fd, [=](HANDLE handle) -> int64_t {
    if (!IsOnDisk(handle)) return UV_ESPIPE;
    LARGE_INTEGER distance, position;
    distance.QuadPart = offset;
    if (SetFilePointerEx(handle, distance, &position, whence)) return position.QuadPart;
    return GetLastError() == ERROR_NEGATIVE_SEEK ? int{UV_EINVAL} : LastError();
  });
}

int Dup(int fd, int to, int cloexec) {
  if (to >= 0) return kUnsupported;
  return WithHandle(fd, [=](HANDLE handle) {
    HANDLE self = GetCurrentProcess(), copy;
    bool made = DuplicateHandle(self, handle, self, &copy, 0, !cloexec, DUPLICATE_SAME_ACCESS);
    return made ? Adopt(copy) : LastError();
  });
}

int Pipe(int nonblock, int cloexec, int ends[2]) {
  if (nonblock) return kUnsupported;
  SECURITY_ATTRIBUTES attributes{sizeof attributes, nullptr, !cloexec};
  HANDLE read_end, write_end;
  if (!CreatePipe(&read_end, &write_end, &attributes, 65536)) return LastError();
  ends[0] = Adopt(read_end);
  ends[1] = Adopt(write_end);
  if (ends[0] >= 0 && ends[1] >= 0) return 0;
  Close(ends[0] >= 0 ? ends[0] : ends[1]);
  return UV_EMFILE;
}

int Close(int fd) {
  return WithHandle(fd, [=](HANDLE) {
    uv_fs_t request;
    int result = uv_fs_close(nullptr, &request, fd, nullptr);
    uv_fs_req_cleanup(&request);
    return result;
  });
}

// An open handle's access is fixed, and there is no poll, descriptor table or procfs to read.
int SetFlags(int, int) { return kUnsupported; }
int Poll(int, int, int) { return kUnsupported; }
int PipeCapacity(int) { return kUnsupported; }
int QueuedBytes(int) { return kUnsupported; }
int GetSeals(int) { return kUnsupported; }
int DescribeSocket(int, Socket*) { return kUnsupported; }
int DescriptorLimit() { return kUnsupported; }
int SetDescriptorLimit(int) { return kUnsupported; }
int Scan(int, int, std::vector<Row>*) { return kUnsupported; }
int ScanInheritable(int, std::vector<Row>*) { return kUnsupported; }
void ScanEach(int, std::vector<Table>*) {}
int DescribeLink(const std::string&, Row*) { return kUnsupported; }
int ReportUnixSockets(uint32_t, std::string*) { return kUnsupported; }
int ReportInternetSockets(int, int, std::string*) { return kUnsupported; }
int KcmpThreads(int, int, int) { return kUnsupported; }
int64_t PidfdInode(int) { return kUnsupported; }
int CountAddons() { return kUnsupported; }
int OnMainThread() { return kUnsupported; }
int Exec(std::string) { return kUnsupported; }
int PidfdGetfd(int, int) { return kUnsupported; }
int KcmpFile(int, int, int, int) { return kUnsupported; }
int SocketProtocol(int, int, std::string*) { return kUnsupported; }
int ReadFile(const std::string&, size_t, std::string*) { return kUnsupported; }

}  // namespace fdmode::sys
