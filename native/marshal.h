// Moves values between JavaScript and C++. Nothing here runs JavaScript, and any value is safe.
#pragma once

#include <napi.h>

#include <cmath>
#include <initializer_list>
#include <limits>

#include "sys.h"

namespace fdmode {

// lib/core/stat.ts and lib/core/rows.ts read these layouts.
constexpr size_t kStatFields = 15;
constexpr size_t kRowFields = kStatFields + 9;

// Reads a call's arguments in turn. After a wrong one, ok() is false and a TypeError is pending.
class Arguments {
 public:
  explicit Arguments(const Napi::CallbackInfo& info) : info_(info) {}

  bool ok() const { return ok_; }

  int Int() { return static_cast<int>(Integer(std::numeric_limits<int>::max())); }

  int64_t Offset() { return Integer(9007199254740991.0); }

  // An out parameter with room for `count` numbers.
  double* Numbers(size_t count) {
    napi_typedarray_type type;
    size_t length = 0;
    void* data = nullptr;
    napi_status status =
        napi_get_typedarray_info(info_.Env(), Next(), &type, &length, &data, nullptr, nullptr);
    Require(status == napi_ok && type == napi_float64_array && length >= count,
            "expected a Float64Array with room for the result");
    return static_cast<double*>(data);
  }

  std::string Path() {
    Napi::Value value = Next();
    std::string path = value.IsString() ? value.As<Napi::String>().Utf8Value() : "";
    Require(!path.empty() && path.find('\0') == std::string::npos, "expected a path");
    return path;
  }

 private:
  Napi::Value Next() { return info_[index_++]; }

  int64_t Integer(double largest) {
    double value = 0;
    bool fits = napi_get_value_double(info_.Env(), Next(), &value) == napi_ok &&
                std::fabs(value) <= largest && static_cast<int64_t>(value) == value;
    Require(fits, "expected an integer");
    return fits ? static_cast<int64_t>(value) : 0;
  }

  void Require(bool condition, const char* message) {
    if (condition || !ok_) return;
    ok_ = false;
    napi_throw_type_error(info_.Env(), nullptr, message);
  }

  const Napi::CallbackInfo& info_;
  size_t index_ = 0;
  bool ok_ = true;
};

inline Napi::Value ToNumber(napi_env env, int64_t value) {
  napi_value result = nullptr;
  // An int32 needs no heap allocation.
  if (value == static_cast<int32_t>(value)) {
    napi_create_int32(env, static_cast<int32_t>(value), &result);
  } else {
    napi_create_int64(env, value, &result);
  }
  return {env, result};
}

// One character for each byte, so that names which are not UTF-8 arrive whole.
inline Napi::Value ToByteString(napi_env env, const std::string& bytes) {
  napi_value result = nullptr;
  napi_create_string_latin1(env, bytes.data(), bytes.size(), &result);
  return {env, result};
}

template <typename... Values>
double* Put(double* out, Values... values) {
  ((*out++ = static_cast<double>(values)), ...);
  return out;
}

inline double* PutStat(double* out, const sys::Stat& stat) {
  out = Put(out, static_cast<int>(stat.kind), stat.permissions, stat.nlink, stat.uid, stat.gid,
            stat.size, stat.atime_ms, stat.mtime_ms, stat.ctime_ms);
  for (uint64_t id : {stat.dev, stat.ino, stat.rdev}) out = Put(out, id >> 32, id & 0xffffffff);
  return out;
}

// A whole table crosses as [numbers, text]: two values, however many rows there are.
inline Napi::Value ToTable(Napi::Env env, const std::vector<sys::Row>& rows) {
  void* data = nullptr;
  napi_value numbers = nullptr;
  napi_value table = nullptr;
  // These fail in a worker that is being terminated, where no result is looked at.
  if (napi_create_arraybuffer(env, rows.size() * kRowFields * sizeof(double), &data, &numbers) !=
          napi_ok ||
      napi_create_array_with_length(env, 2, &table) != napi_ok) {
    return {};
  }
  std::string text;
  double* out = static_cast<double*>(data);
  for (const sys::Row& row : rows) {
    out = Put(PutStat(out, row.stat), row.fd, row.error, row.flags, row.cloexec, row.position,
              row.named_by_path, row.deleted, row.name.size(), row.fdinfo.size());
    text.append(row.name).append(row.fdinfo);
  }
  napi_set_element(env, table, 0, numbers);
  napi_set_element(env, table, 1, ToByteString(env, text));
  return {env, table};
}

}  // namespace fdmode
