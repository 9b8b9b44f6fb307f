// The glue for event_loop.h.
#pragma once

#include "event_loop.h"
#include "methods.h"

namespace fdmode {

inline const uv_loop_s* LoopOf(napi_env env) {
  uv_loop_s* loop = nullptr;
  napi_get_uv_event_loop(env, &loop);
  return loop;
}

// Crosses as pairs of numbers: a descriptor, and its use.
template <auto find>
Napi::Value Held(Info info) {
  std::vector<LoopDescriptor> held = find(LoopOf(info.Env()));
  napi_value numbers = nullptr;
  double* out = NewNumbers(info.Env(), held.size() * 2, &numbers);
  if (!numbers) return {};
  for (const LoopDescriptor& one : held) out = Put(out, one.fd, static_cast<int>(one.use));
  return {info.Env(), numbers};
}

// Whether the loop's stream on a descriptor still takes writes, which only libuv knows.
inline Napi::Value StreamWritable(Info info) {
  Arguments args(info);
  int fd = args.Int();
  if (!args.ok()) return {};
  for (const LoopDescriptor& held : HandleDescriptors(LoopOf(info.Env()))) {
    if (held.fd == fd) return ToNumber(info.Env(), held.takes_writes);
  }
  return ToNumber(info.Env(), sys::kUnsupported);
}

}  // namespace fdmode
