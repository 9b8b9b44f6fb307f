// What the files of the Linux back end share.
#pragma once

#include <functional>

#include "posix.h"

namespace fdmode::sys {

// Ask this before a recent system call: a seccomp filter of the kernel's own age kills on one.
bool KernelIsAtLeast(int major, int minor);
bool IsOnFilesystem(int fd, unsigned long magic);
int CachedStatAt(int directory, const char* path, int flags, Stat* stat);
// Reads a /proc/PID/fd link. Leaves `name` empty on failure.
int ReadLinkAt(int directory, const char* path, std::string* name);
// Tells an anonymous inode, a pipe or a memfd by its /proc/PID/fd link.
void RefineKind(const std::string& name, Stat* stat);
// Splits the kernel's " (deleted)" from a row's name, where it is not part of the name.
void ResolveDeleted(int pid, Row* row);
// `directory` is an open /proc/self/fd, which makes names faster to read, or -1.
int NameOwn(int directory, Row* row);
// Fills in the flags and the offset, from a file of fdinfo.
int ReadFlags(int directory, const char* name, Row* row);

struct ProcDirectories {
  int links, infos;  // A process's fd and fdinfo.
  int own_links;     // For kUnmixed, the calling thread's fd. Otherwise it is negative.
};

// Fails only if the descriptor has closed.
int DescribeOther(int pid, const ProcDirectories& from, int parts, int fd, Row* row);
// Runs `job`, and if descriptors ran out, again on a thread with an empty table of its own.
// /proc/self still means the whole process there, so what the job sees does not change.
int WithSpareDescriptors(const std::function<int()>& job);

}  // namespace fdmode::sys
