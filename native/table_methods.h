// The glue for the calls that read descriptor tables, procfs and the kernel's lists of sockets.
#pragma once

#include <algorithm>

#include "first_table.h"
#include "methods.h"

namespace fdmode {

inline Napi::Value Describe(Info info) {
  Arguments args(info);
  int fd = args.Int();
  if (!args.ok()) return {};
  std::vector<sys::Row> rows(1);
  int error = sys::Describe(fd, true, &rows[0]);
  return error ? ToNumber(info.Env(), error) : ToTable(info.Env(), rows);
}

inline Napi::Value DescribeLink(Info info) {
  Arguments args(info);
  std::string path = args.Path();
  if (!args.ok()) return {};
  std::vector<sys::Row> rows(1);
  int error = sys::DescribeLink(path, &rows[0]);
  return error ? ToNumber(info.Env(), error) : ToTable(info.Env(), rows);
}

inline Napi::Value Scan(Info info) {
  Arguments args(info);
  int pid = args.Int();
  int parts = args.Int();
  if (!args.ok()) return {};
  std::vector<sys::Row> rows;
  int error = sys::Scan(pid, parts, &rows);
  return error ? ToNumber(info.Env(), error) : ToTable(info.Env(), rows);
}

// Takes the parts and the inode of a sys::Table, then any number of pids.
inline Napi::Value ScanEach(Info info) {
  Arguments args(info);
  int parts = args.Int();
  auto inode = static_cast<uint32_t>(args.Offset());
  std::vector<sys::Table> tables(args.ok() ? info.Length() - 2 : 0);
  for (sys::Table& table : tables) {
    table.pid = args.Int();
    table.inode = inode;
  }
  napi_value results = nullptr;
  if (!args.ok() || napi_create_array(info.Env(), &results) != napi_ok) return {};
  sys::ScanEach(parts, &tables);
  uint32_t index = 0;
  for (const auto& [pid, wanted, error, rows] : tables) {
    napi_value result = error ? ToNumber(info.Env(), error) : ToTable(info.Env(), rows);
    napi_set_element(info.Env(), results, index++, result);
  }
  return {info.Env(), results};
}

inline Napi::Value GetFirstTable(Info info) { return ToTable(info.Env(), FirstTable()); }

inline Napi::Value SocketProtocol(Info info) {
  Arguments args(info);
  int pid = args.Int();
  int fd = args.Int();
  if (!args.ok()) return {};
  std::string name;
  int error = sys::SocketProtocol(pid, fd, &name);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), name);
}

inline Napi::Value ReadFile(Info info) {
  Arguments args(info);
  std::string path = args.Path();
  int limit = args.Int();
  if (!args.ok()) return {};
  std::string content;
  int error = sys::ReadFile(path, std::max(limit, 0), &content);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), content);
}

inline Napi::Value ReportUnixSockets(Info info) {
  Arguments args(info);
  auto inode = static_cast<uint32_t>(args.Offset());
  if (!args.ok()) return {};
  std::string messages;
  int error = sys::ReportUnixSockets(inode, &messages);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), messages);
}

inline Napi::Value ReportInternetSockets(Info info) {
  Arguments args(info);
  int family = args.Int();
  int protocol = args.Int();
  if (!args.ok()) return {};
  std::string messages;
  int error = sys::ReportInternetSockets(family, protocol, &messages);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), messages);
}

}  // namespace fdmode
