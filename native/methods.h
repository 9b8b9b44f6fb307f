// Makes methods of the addon from C++ functions.
#pragma once

#include <napi.h>

#include <tuple>

#include "marshal.h"

namespace fdmode {

using Info = const Napi::CallbackInfo&;

template <typename Result, typename... Ints>
Napi::Value CallWithInts(Info info, Result (*call)(Ints...)) {
  Arguments args(info);
  std::tuple<Ints...> values{static_cast<Ints>(args.Int())...};
  return args.ok() ? ToNumber(info.Env(), std::apply(call, values)) : Napi::Value();
}

// Exposes a function that takes only integers and returns one.
template <auto call>
Napi::Value Integers(Info info) {
  return CallWithInts(info, call);
}

template <Napi::Function::Callback callback>
napi_property_descriptor Method(const char* name) {
  napi_callback method = [](napi_env env, napi_callback_info info) -> napi_value {
    return callback(Napi::CallbackInfo(env, info));
  };
  // Writable, so that tracing can wrap dup, pipe and close.
  return {name, nullptr, method, nullptr, nullptr, nullptr, napi_default_jsproperty, nullptr};
}

}  // namespace fdmode
