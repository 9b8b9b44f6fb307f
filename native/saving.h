// The system calls that replace a file and carry its attributes over. Results are as in sys.h.
#pragma once

#include <string>

#include "sys.h"

namespace fdmode::sys {

// A file by its descriptor or, if that is negative, by its path.
struct File {
  int fd;
  std::string path;
};

// The names of a file's extended attributes, each ending in a NUL.
int ListXattrs(const File& file, std::string* names);
int GetXattr(const File& file, const std::string& name, std::string* value);
int SetXattr(int fd, const std::string& name, const std::string& value);
int RemoveXattr(int fd, const std::string& name);
// Gives `fd` the ACL of `path`. Unsupported on Linux, where an ACL is an extended attribute.
int CopyAcl(int fd, const std::string& path);
// 0 if the effective user may delete the file, or an error. Only macOS can be asked.
int MayDelete(const std::string& path);
// Gives a name to a file that was opened with O_TMPFILE.
int LinkDescriptor(int fd, const std::string& path);

}  // namespace fdmode::sys
