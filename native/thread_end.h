// Closes descriptors when the worker that holds them ends. Node does so for those that `fs` opened,
// and a worker that is terminated runs no JavaScript that could. It can be stopped between any two
// calls, so the call that opens or closes a descriptor is the one that lists or unlists it.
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

inline int SetCloseAtThreadEnd(napi_env env, int fd, bool on) {
  void* data = nullptr;
  if (napi_get_instance_data(env, &data) != napi_ok) return sys::kUnsupported;
  if (!data && !on) return 0;
  if (!data) {
    data = new ThreadDescriptors;
    napi_set_instance_data(env, data, CloseThreadDescriptors, nullptr);
  }
  ThreadDescriptors& descriptors = *static_cast<ThreadDescriptors*>(data);
  descriptors.erase(fd);
  sys::Stat stat;
  int error = on ? sys::CachedStat(fd, &stat) : 0;
  if (on && !error) descriptors[fd] = stat;
  return error;
}

// Takes a descriptor, and whether to close it.
inline Napi::Value CloseAtThreadEnd(Info info) {
  Arguments args(info);
  int fd = args.Int();
  int on = args.Int();
  if (!args.ok()) return {};
  return ToNumber(info.Env(), SetCloseAtThreadEnd(info.Env(), fd, on));
}

}  // namespace fdmode
