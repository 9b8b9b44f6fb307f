// Glue: arguments in, values or a negative error number out. lib/core/binding.ts has the types.
#include <napi.h>

#include <algorithm>
#include <tuple>

#include "event_loop.h"
#include "first_table.h"
#include "marshal.h"
#include "sys.h"

namespace fdmode {
namespace {

using Info = const Napi::CallbackInfo&;

// JavaScript waits in steps, so that a worker can be terminated between them.
constexpr int kLongestPollMs = 1000;

template <typename... Ints>
Napi::Value CallWithInts(Info info, int (*call)(Ints...)) {
  Arguments args(info);
  std::tuple<Ints...> values{static_cast<Ints>(args.Int())...};
  return args.ok() ? ToNumber(info.Env(), std::apply(call, values)) : Napi::Value();
}

// Exposes a function that takes only integers and returns one.
template <auto call>
Napi::Value Integers(Info info) {
  return CallWithInts(info, call);
}

int Close(int fd) {
  ForgetFirstRow(fd);
  return sys::Close(fd);
}

int Dup(int fd, int to, int cloexec) {
  int result = sys::Dup(fd, to, cloexec);
  // Stdio stays stdio, whatever is put there.
  if (result > 2) ForgetFirstRow(result);
  return result;
}

int Poll(int fd, int for_writing, int timeout_ms) {
  return sys::Poll(fd, for_writing, std::clamp(timeout_ms, 0, kLongestPollMs));
}

Napi::Value Fstat(Info info) {
  Arguments args(info);
  int fd = args.Int();
  double* out = args.Numbers(kStatFields);
  if (!args.ok()) return {};
  sys::Stat stat;
  int result = sys::Fstat(fd, &stat);
  PutStat(out, stat);
  return ToNumber(info.Env(), result);
}

Napi::Value Seek(Info info) {
  Arguments args(info);
  int fd = args.Int();
  int64_t offset = args.Offset();
  int whence = args.Int();
  return args.ok() ? ToNumber(info.Env(), sys::Seek(fd, offset, whence)) : Napi::Value();
}

Napi::Value Pipe(Info info) {
  Arguments args(info);
  int nonblock = args.Int();
  int cloexec = args.Int();
  double* out = args.Numbers(2);
  if (!args.ok()) return {};
  int ends[2] = {-1, -1};
  int result = sys::Pipe(nonblock, cloexec, ends);
  Put(out, ends[0], ends[1]);
  return ToNumber(info.Env(), result);
}

Napi::Value DescribeSocket(Info info) {
  Arguments args(info);
  int fd = args.Int();
  double* out = args.Numbers(7);
  if (!args.ok()) return {};
  sys::Socket socket;
  if (int error = sys::DescribeSocket(fd, &socket)) return ToNumber(info.Env(), error);
  Put(out, socket.family, socket.type, socket.listening, socket.connected, socket.local.port,
      socket.peer.port, socket.local.bytes.size());
  return ToByteString(info.Env(), socket.local.bytes + socket.peer.bytes);
}

Napi::Value Describe(Info info) {
  Arguments args(info);
  int fd = args.Int();
  if (!args.ok()) return {};
  std::vector<sys::Row> rows(1);
  int error = sys::Describe(fd, true, &rows[0]);
  return error ? ToNumber(info.Env(), error) : ToTable(info.Env(), rows);
}

Napi::Value Scan(Info info) {
  Arguments args(info);
  int pid = args.Int();
  int details = args.Int();
  if (!args.ok()) return {};
  std::vector<sys::Row> rows;
  int error = sys::Scan(pid, details, &rows);
  return error ? ToNumber(info.Env(), error) : ToTable(info.Env(), rows);
}

Napi::Value GetFirstTable(Info info) { return ToTable(info.Env(), FirstTable()); }

Napi::Value SocketProtocol(Info info) {
  Arguments args(info);
  int pid = args.Int();
  int fd = args.Int();
  if (!args.ok()) return {};
  std::string name;
  int error = sys::SocketProtocol(pid, fd, &name);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), name);
}

Napi::Value ReadFile(Info info) {
  Arguments args(info);
  std::string path = args.Path();
  int limit = args.Int();
  if (!args.ok()) return {};
  std::string content;
  int error = sys::ReadFile(path, std::max(limit, 0), &content);
  return error ? ToNumber(info.Env(), error) : ToByteString(info.Env(), content);
}

Napi::Value EventLoop(Info info) {
  Arguments args(info);
  double* out = args.Numbers(5);
  if (!args.ok()) return {};
  uv_loop_s* loop = nullptr;
  napi_get_uv_event_loop(info.Env(), &loop);
  for (int fd : EventLoopDescriptors(loop)) out = Put(out, fd);
  return {};
}

class SyncWorker : public Napi::AsyncWorker {
 public:
  SyncWorker(Napi::Env env, napi_deferred deferred, int fd, int data_only)
      : AsyncWorker(env, "fdmode:fsync"), deferred_(deferred), fd_(fd), data_only_(data_only) {}

 private:
  void Execute() override { result_ = sys::Sync(fd_, data_only_); }
  // This fails harmlessly when the worker thread that asked has been terminated.
  void OnOK() override { napi_resolve_deferred(Env(), deferred_, ToNumber(Env(), result_)); }

  napi_deferred deferred_;
  int fd_, data_only_, result_ = 0;
};

Napi::Value SyncInBackground(Info info) {
  Arguments args(info);
  int fd = args.Int();
  int data_only = args.Int();
  napi_deferred deferred = nullptr;
  napi_value promise = nullptr;
  if (!args.ok() || napi_create_promise(info.Env(), &deferred, &promise) != napi_ok) return {};
  (new SyncWorker(info.Env(), deferred, fd, data_only))->Queue();  // It deletes itself.
  return {info.Env(), promise};
}

napi_value ToObject(Napi::Env env, const std::vector<sys::Constant>& constants) {
  napi_value object = nullptr;
  napi_create_object(env, &object);
  for (auto [name, value] : constants) {
    napi_set_named_property(env, object, name, ToNumber(env, value));
  }
  return object;
}

template <Napi::Function::Callback callback>
napi_property_descriptor Method(const char* name) {
  napi_callback method = [](napi_env env, napi_callback_info info) -> napi_value {
    return callback(Napi::CallbackInfo(env, info));
  };
  return {name, nullptr, method, nullptr, nullptr, nullptr, napi_enumerable, nullptr};
}

napi_property_descriptor Property(const char* name, napi_value value) {
  return Napi::PropertyDescriptor::Value(name, value, napi_enumerable);
}

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  RecordFirstTable();
  const napi_property_descriptor properties[] = {
      Property("openFlags", ToObject(env, sys::OpenFlags())),
      Property("constants", ToObject(env, sys::OtherConstants())),
      Property("unsupported", ToNumber(env, sys::kUnsupported)),
      Method<Integers<sys::GetFlags>>("getFlags"),
      Method<Integers<sys::SetFlags>>("setFlags"),
      Method<Integers<sys::GetCloexec>>("getCloexec"),
      Method<Integers<sys::SetCloexec>>("setCloexec"),
      Method<Integers<sys::Sync>>("sync"),
      Method<Integers<sys::PipeCapacity>>("pipeCapacity"),
      Method<Integers<sys::QueuedBytes>>("queuedBytes"),
      Method<Integers<sys::GetSeals>>("getSeals"),
      Method<Integers<sys::DescriptorLimit>>("descriptorLimit"),
      Method<Integers<sys::CompareDescriptions>>("compareDescriptions"),
      Method<Integers<Close>>("close"),
      Method<Integers<Dup>>("dup"),
      Method<Integers<Poll>>("poll"),
      Method<Fstat>("fstat"),
      Method<Seek>("seek"),
      Method<Pipe>("pipe"),
      Method<DescribeSocket>("describeSocket"),
      Method<Describe>("describe"),
      Method<Scan>("scan"),
      Method<GetFirstTable>("firstTable"),
      Method<SocketProtocol>("socketProtocol"),
      Method<ReadFile>("readFile"),
      Method<EventLoop>("eventLoop"),
      Method<SyncInBackground>("syncInBackground"),
  };
  napi_define_properties(env, exports, std::size(properties), properties);
  return exports;
}

}  // namespace

NODE_API_MODULE(fdmode, Init)

}  // namespace fdmode
