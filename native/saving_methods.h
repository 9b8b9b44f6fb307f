// The glue for saving.h. Paths, names and values cross as bytes.
#pragma once

#include "methods.h"
#include "saving.h"

namespace fdmode {

inline Napi::Value ListXattrs(Info info) {
  Arguments args(info);
  sys::File file{args.Int(), args.Bytes()};
  if (!args.ok()) return {};
  std::string names;
  int error = sys::ListXattrs(file, &names);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), names);
}

inline Napi::Value GetXattr(Info info) {
  Arguments args(info);
  sys::File file{args.Int(), args.Bytes()};
  std::string name = args.Bytes();
  if (!args.ok()) return {};
  std::string value;
  int error = sys::GetXattr(file, name, &value);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), value);
}

inline Napi::Value SetXattr(Info info) {
  Arguments args(info);
  int fd = args.Int();
  std::string name = args.Bytes();
  std::string value = args.Bytes();
  return args.ok() ? ToNumber(info.Env(), sys::SetXattr(fd, name, value)) : Napi::Value();
}

inline Napi::Value MayDelete(Info info) {
  Arguments args(info);
  std::string path = args.Bytes();
  return args.ok() ? ToNumber(info.Env(), sys::MayDelete(path)) : Napi::Value();
}

// Exposes a function that takes a descriptor and a name.
template <auto call>
Napi::Value WithName(Info info) {
  Arguments args(info);
  int fd = args.Int();
  std::string name = args.Bytes();
  return args.ok() ? ToNumber(info.Env(), call(fd, name)) : Napi::Value();
}

}  // namespace fdmode
