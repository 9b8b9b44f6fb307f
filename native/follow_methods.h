// The glue for follow.h, which only Linux implements.
#pragma once

#include "follow.h"
#include "methods.h"

namespace fdmode {

inline Napi::Value ForkAndExec(Info info) {
  Arguments args(info);
  std::string words = args.Bytes();
  int read_end = args.Int();
  int write_end = args.Int();
  int new_session = args.Int();
  if (!args.ok()) return {};
  return ToNumber(info.Env(), sys::ForkAndExec(words, read_end, write_end, new_session));
}

inline Napi::Value NextEvent(Info info) {
  Arguments args(info);
  int thread = args.Int();
  double* out = args.Numbers(2);
  if (!args.ok()) return {};
  sys::TraceEvent event;
  int result = sys::NextEvent(thread, &event);
  Put(out, static_cast<int>(event.change), event.detail);
  return ToNumber(info.Env(), result);
}

// Crosses as three numbers for each: the fields of a sys::Touch.
inline Napi::Value TakeTouches(Info info) {
  std::vector<sys::Touch> touches = sys::TakeTouches();
  napi_value numbers = nullptr;
  double* out = NewNumbers(info.Env(), touches.size() * 3, &numbers);
  if (!numbers) return {};
  for (auto [effect, fd, copy] : touches) out = Put(out, static_cast<int>(effect), fd, copy);
  return {info.Env(), numbers};
}

}  // namespace fdmode
