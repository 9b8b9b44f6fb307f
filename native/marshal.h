// Moves values between JavaScript and C++. Nothing here runs JavaScript, and any value is safe.
#pragma once

#include <napi.h>

#include <cmath>
#include <initializer_list>
#include <limits>

#include "sys.h"

namespace fdmode {

// The numbers of a stat, and those that follow them in a row. lib/core/addon/row-layout.ts has the
// same names.
namespace field {
enum : size_t {
  kKind,
  kPermissions,
  kNlink,
  kUid,
  kGid,
  kSize,
  kAtimeMs,
  kMtimeMs,
  kCtimeMs,
  // Each of these three takes two numbers: its high 32 bits, then its low.
  kDev,
  kIno = kDev + 2,
  kRdev = kIno + 2,
  kStatCount = kRdev + 2,
  kFd = kStatCount,
  kError,
  kFlags,
  kCloexec,
  kPosition,
  kBlocks,
  kMount,
  kNamedByPath,
  kDeleted,
  kUnlocked,
  kNameLength,
  kRowCount,
};
}  // namespace field

// Reads a call's arguments in turn. After a wrong one, ok() is false and a TypeError is pending.
class Arguments {
 public:
  explicit Arguments(const Napi::CallbackInfo& info) : info_(info) {}

  bool ok() const { return ok_; }

  int Int() { return static_cast<int>(Integer(std::numeric_limits<int>::max())); }

  // For a last argument, which may be left out.
  int IntOr(int otherwise) { return index_ < info_.Length() ? Int() : otherwise; }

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

  // A string with one byte in each character.
  std::string Bytes() {
    napi_value value = Next();
    size_t length = 0;
    Require(napi_get_value_string_latin1(info_.Env(), value, nullptr, 0, &length) == napi_ok,
            "expected a string");
    std::string bytes(length, '\0');
    if (ok_) napi_get_value_string_latin1(info_.Env(), value, bytes.data(), length + 1, &length);
    return bytes;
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

inline void PutStat(double* out, const sys::Stat& stat) {
  Put(out + field::kKind, static_cast<int>(stat.kind));
  Put(out + field::kPermissions, stat.permissions);
  Put(out + field::kNlink, stat.nlink);
  Put(out + field::kUid, stat.uid);
  Put(out + field::kGid, stat.gid);
  Put(out + field::kSize, stat.size);
  Put(out + field::kAtimeMs, stat.atime_ms);
  Put(out + field::kMtimeMs, stat.mtime_ms);
  Put(out + field::kCtimeMs, stat.ctime_ms);
  Put(out + field::kDev, stat.dev >> 32, stat.dev & 0xffffffff);
  Put(out + field::kIno, stat.ino >> 32, stat.ino & 0xffffffff);
  Put(out + field::kRdev, stat.rdev >> 32, stat.rdev & 0xffffffff);
}

inline void PutRow(double* out, const sys::Row& row) {
  PutStat(out, row.stat);
  Put(out + field::kFd, row.fd);
  Put(out + field::kError, row.error);
  Put(out + field::kFlags, row.flags);
  Put(out + field::kCloexec, row.cloexec);
  Put(out + field::kPosition, row.position);
  Put(out + field::kBlocks, row.stat.blocks);
  Put(out + field::kMount, row.stat.mount);
  Put(out + field::kNamedByPath, row.named_by_path);
  Put(out + field::kDeleted, row.deleted);
  Put(out + field::kUnlocked, row.unlocked);
  Put(out + field::kNameLength, row.name.size());
}

// Leaves `buffer` null in a worker that is being terminated, where no result is looked at.
inline double* NewNumbers(napi_env env, size_t count, napi_value* buffer) {
  void* data = nullptr;
  napi_create_arraybuffer(env, count * sizeof(double), &data, buffer);
  return static_cast<double*>(data);
}

// A whole table crosses as [numbers, text]: two values, however many rows there are.
inline Napi::Value ToTable(Napi::Env env, const std::vector<sys::Row>& rows) {
  napi_value numbers = nullptr;
  napi_value table = nullptr;
  double* out = NewNumbers(env, rows.size() * field::kRowCount, &numbers);
  if (!numbers || napi_create_array_with_length(env, 2, &table) != napi_ok) return {};
  std::string text;
  for (const sys::Row& row : rows) {
    PutRow(out, row);
    out += field::kRowCount;
    text.append(row.name);
  }
  napi_set_element(env, table, 0, numbers);
  napi_set_element(env, table, 1, ToByteString(env, text));
  return {env, table};
}

}  // namespace fdmode
