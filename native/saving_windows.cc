// saving.h on Windows.
#include <uv.h>
// After uv.h, which brings in windows.h in the order that Winsock needs.
#include <aclapi.h>

#include "saving.h"

namespace fdmode::sys {
namespace {

std::wstring Widen(const std::string& text) {
  int size = static_cast<int>(text.size());
  std::wstring wide(text.size(), L'\0');
  wide.resize(MultiByteToWideChar(CP_UTF8, 0, text.data(), size, wide.data(), size));
  return wide;
}

DWORD SetDacl(int fd, PSECURITY_DESCRIPTOR security, PACL dacl) {
  SECURITY_DESCRIPTOR_CONTROL control = 0;
  DWORD revision = 0;
  if (!GetSecurityDescriptorControl(security, &control, &revision)) return GetLastError();
  // libuv does not ask for the right to change it.
  HANDLE file = ReOpenFile(uv_get_osfhandle(fd), READ_CONTROL | WRITE_DAC,
                           FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE, 0);
  if (file == INVALID_HANDLE_VALUE) return GetLastError();
  SECURITY_INFORMATION inheritance = control & SE_DACL_PROTECTED
                                         ? PROTECTED_DACL_SECURITY_INFORMATION
                                         : UNPROTECTED_DACL_SECURITY_INFORMATION;
  DWORD error = SetSecurityInfo(file, SE_FILE_OBJECT, DACL_SECURITY_INFORMATION | inheritance,
                                nullptr, nullptr, dacl, nullptr);
  CloseHandle(file);
  return error;
}

}  // namespace

int CopyAcl(int fd, const std::string& path) {
  if (fd < 0) return UV_EBADF;
  PSECURITY_DESCRIPTOR security = nullptr;
  PACL dacl = nullptr;
  DWORD error = GetNamedSecurityInfoW(Widen(path).data(), SE_FILE_OBJECT, DACL_SECURITY_INFORMATION,
                                      nullptr, nullptr, &dacl, nullptr, &security);
  if (error == ERROR_SUCCESS) error = SetDacl(fd, security, dacl);
  LocalFree(security);
  // FAT has no ACLs.
  if (error == ERROR_NOT_SUPPORTED || error == ERROR_INVALID_FUNCTION) return kUnsupported;
  return error == ERROR_SUCCESS ? 0 : uv_translate_sys_error(error);
}

int ListXattrs(const File&, std::string*) { return kUnsupported; }
int GetXattr(const File&, const std::string&, std::string*) { return kUnsupported; }
int SetXattr(int, const std::string&, const std::string&) { return kUnsupported; }
int RemoveXattr(int, const std::string&) { return kUnsupported; }
int MayDelete(const std::string&) { return kUnsupported; }
int LinkDescriptor(int, const std::string&) { return kUnsupported; }

}  // namespace fdmode::sys
