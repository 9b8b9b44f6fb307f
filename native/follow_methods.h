// The glue for follow.h and stacks.h, which only Linux implements.
#pragma once

#include "follow.h"
#include "methods.h"
#include "stacks.h"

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
  for (auto [effect, fd, other] : touches) out = Put(out, static_cast<int>(effect), fd, other);
  return {info.Env(), numbers};
}

inline Napi::Value LastCallName(Info info) { return ToByteString(info.Env(), sys::LastCallName()); }

// Returns the bytes of a sys::Registers, and puts the stack pointer in the array.
inline Napi::Value ReadRegisters(Info info) {
  Arguments args(info);
  int thread = args.Int();
  double* out = args.Numbers(1);
  if (!args.ok()) return {};
  sys::Registers registers;
  if (int error = sys::ReadRegisters(thread, &registers)) return ToNumber(info.Env(), error);
  Put(out, registers.numbered[sys::kStackPointer]);
  return ToByteString(info.Env(), {reinterpret_cast<char*>(&registers), sizeof registers});
}

inline Napi::Value ForkUnwinder(Info info) {
  Arguments args(info);
  std::string modules = args.Bytes();
  std::string stacks = args.Bytes();
  int out = args.Int();
  if (!args.ok()) return {};
  return ToNumber(info.Env(), sys::ForkUnwinder(modules, stacks, out));
}

}  // namespace fdmode
