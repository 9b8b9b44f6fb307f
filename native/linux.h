// What linux.cc shares with linux_scan.cc.
#pragma once

#include "posix.h"

namespace fdmode::sys {

int StatAt(int directory, const char* path, int flags, Stat* stat);
// Reads a /proc/PID/fd link. Leaves `name` empty on failure.
int ReadLinkAt(int directory, const char* path, std::string* name);
// Whether only its /proc/PID/fd link can tell what this is: an anonymous inode, or maybe a memfd.
bool KindNeedsName(const Stat& stat);
void RefineKind(const std::string& name, Stat* stat);
// Splits the kernel's " (deleted)" from a row's name, where it is not part of the name.
void ResolveDeleted(int pid, Row* row);
// `directory` is an open /proc/self/fd, which makes names faster to read, or -1.
int DescribeOwn(int directory, int fd, bool details, Row* row);

}  // namespace fdmode::sys
