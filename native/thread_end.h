// Closes descriptors when the worker that holds them ends. Node does so for those that `fs` opened,
// and a worker that is terminated runs no JavaScript that could.
#pragma once

#include <map>

#include "methods.h"
#include "sys.h"

namespace fdmode {

// Each descriptor, with the file that it had when it was added.
using ThreadDescriptors = std::map<int, sys::Stat>;

inline void CloseThreadDescriptors(napi_env, void* data, void*) {
  auto* descriptors = static_cast<ThreadDescriptors*>(data);
  for (const auto& [fd, then] : *descriptors) {
    // The number may be another file's by now.
    sys::Stat now;
    if (sys::CachedStat(fd, &now) == 0 && now.dev == then.dev && now.ino == then.ino)
      sys::Close(fd);
  }
  delete descriptors;
}

// Takes a descriptor, and whether to close it.
inline Napi::Value CloseAtThreadEnd(Info info) {
  Arguments args(info);
  int fd = args.Int();
  int on = args.Int();
  void* data = nullptr;
  if (!args.ok() || napi_get_instance_data(info.Env(), &data) != napi_ok) return {};
  if (!data) {
    data = new ThreadDescriptors;
    napi_set_instance_data(info.Env(), data, CloseThreadDescriptors, nullptr);
  }
  ThreadDescriptors& descriptors = *static_cast<ThreadDescriptors*>(data);
  descriptors.erase(fd);
  sys::Stat stat;
  int error = on ? sys::CachedStat(fd, &stat) : 0;
  if (on && !error) descriptors[fd] = stat;
  return ToNumber(info.Env(), error);
}

}  // namespace fdmode
