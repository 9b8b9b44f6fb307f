// Glue: arguments in, values or a negative error number out. lib/core/addon/types.ts has the types.
#include <napi.h>

#include <algorithm>
#include <climits>

#include "event_loop_methods.h"
#include "first_table.h"
#include "follow_methods.h"
#include "marshal.h"
#include "methods.h"
#include "saving_methods.h"
#include "sys.h"
#include "table_methods.h"
#include "thread_end.h"

namespace fdmode {
namespace {

// JavaScript waits in steps, so that a worker can be terminated between them.
constexpr int kLongestPollMs = 1000;

Napi::Value Close(Info info) {
  Arguments args(info);
  int fd = args.Int();
  if (!args.ok()) return {};
  ForgetFirstRow(fd);
  SetCloseAtThreadEnd(info.Env(), fd, false);
  return ToNumber(info.Env(), sys::Close(fd));
}

Napi::Value Dup(Info info) {
  Arguments args(info);
  int fd = args.Int();
  int to = args.Int();
  int cloexec = args.Int();
  int close_at_thread_end = args.IntOr(0);
  if (!args.ok()) return {};
  int result = sys::Dup(fd, to, cloexec);
  // Stdio stays stdio, whatever is put there.
  if (result > 2) ForgetFirstRow(result);
  if (result >= 0 && close_at_thread_end) SetCloseAtThreadEnd(info.Env(), result, true);
  return ToNumber(info.Env(), result);
}

int Poll(int fd, int for_writing, int timeout_ms) {
  return sys::Poll(fd, for_writing, std::clamp(timeout_ms, 0, kLongestPollMs));
}

template <auto call>
Napi::Value Stat(Info info) {
  Arguments args(info);
  int fd = args.Int();
  double* out = args.Numbers(field::kStatCount);
  if (!args.ok()) return {};
  sys::Stat stat;
  int result = call(fd, &stat);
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
  int close_at_thread_end = args.IntOr(0);
  if (!args.ok()) return {};
  int ends[2] = {-1, -1};
  int result = sys::Pipe(nonblock, cloexec, ends);
  Put(out, ends[0], ends[1]);
  if (result == 0 && close_at_thread_end) {
    for (int end : ends) SetCloseAtThreadEnd(info.Env(), end, true);
  }
  return ToNumber(info.Env(), result);
}

Napi::Value DescribeSocket(Info info) {
  Arguments args(info);
  int fd = args.Int();
  double* out = args.Numbers(8);
  if (!args.ok()) return {};
  sys::Socket socket;
  if (int error = sys::DescribeSocket(fd, &socket)) return ToNumber(info.Env(), error);
  Put(out, socket.family, socket.type, socket.listening, socket.connected, socket.local.port,
      socket.peer.port, socket.local.bytes.size(), socket.tcp_state);
  return ToByteString(info.Env(), socket.local.bytes + socket.peer.bytes);
}

Napi::Value Exec(Info info) {
  Arguments args(info);
  std::string words = args.Bytes();
  return args.ok() ? ToNumber(info.Env(), sys::Exec(words)) : Napi::Value();
}

// Calls its first argument with the others. Node-API throws an exception anew as this returns, so
// V8 gives it the place of this call, and not that of a line of the function.
Napi::Value Call(Info info) {
  std::vector<napi_value> rest;
  for (size_t at = 1; at < info.Length(); at++) rest.push_back(info[at]);
  napi_value result = nullptr;
  napi_call_function(info.Env(), info.This(), info[0], rest.size(), rest.data(), &result);
  return {info.Env(), result};
}

bool RunsInNode(Napi::Env env) {
  for (const char* name : {"Bun", "Deno"}) {
    bool present = false;
    napi_has_named_property(env, env.Global(), name, &present);
    if (present) return false;
  }
  return true;
}

// As a rule, Node makes the main loop last. From another thread, its place is not known.
int EndOfStartup(Napi::Env env) {
  // Bun and Deno have no libuv loop to read.
  if (!RunsInNode(env) || sys::OnMainThread() != 1 || IsProfiled(LoopOf(env))) return INT_MAX;
  int last = 2;
  for (const LoopDescriptor& held : LoopDescriptors(LoopOf(env))) {
    if (held.use == Use::kLoop) last = std::max(last, held.fd);
  }
  return last;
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

napi_property_descriptor Property(const char* name, napi_value value) {
  return Napi::PropertyDescriptor::Value(name, value, napi_enumerable);
}

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  RecordFirstTable(EndOfStartup(env));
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
      Method<Integers<sys::SetDescriptorLimit>>("setDescriptorLimit"),
      Method<Integers<sys::PidfdGetfd>>("pidfdGetfd"),
      Method<Integers<sys::KcmpFile>>("kcmpFile"),
      Method<Integers<sys::KcmpThreads>>("kcmpThreads"),
      Method<Close>("close"),
      Method<Dup>("dup"),
      Method<Integers<Poll>>("poll"),
      Method<Integers<sys::Lock>>("lock"),
      Method<Integers<sys::Peek>>("peek"),
      Method<Integers<sys::PidfdInode>>("pidfdInode"),
      Method<Integers<sys::OnMainThread>>("onMainThread"),
      Method<Integers<EarlierAddons>>("earlierAddons"),
      Method<Stat<sys::Fstat>>("fstat"),
      Method<Stat<sys::CachedStat>>("cachedStat"),
      Method<Seek>("seek"),
      Method<Pipe>("pipe"),
      Method<DescribeSocket>("describeSocket"),
      Method<Describe>("describe"),
      Method<DescribeLink>("describeLink"),
      Method<Scan>("scan"),
      Method<ScanEach>("scanEach"),
      Method<GetFirstTable>("firstTable"),
      Method<SocketProtocol>("socketProtocol"),
      Method<ReadFile>("readFile"),
      Method<ReportUnixSockets>("reportUnixSockets"),
      Method<ReportInternetSockets>("reportInternetSockets"),
      Method<StreamWritable>("streamWritable"),
      Method<Exec>("exec"),
      Method<ListXattrs>("listXattrs"),
      Method<GetXattr>("getXattr"),
      Method<SetXattr>("setXattr"),
      Method<WithName<sys::RemoveXattr>>("removeXattr"),
      Method<WithName<sys::CopyAcl>>("copyAcl"),
      Method<WithName<sys::LinkDescriptor>>("linkDescriptor"),
      Method<MayDelete>("mayDelete"),
      Method<Call>("call"),
      Method<CloseAtThreadEnd>("closeAtThreadEnd"),
      Method<Held<LoopDescriptors>>("loopDescriptors"),
      Method<Held<HandleDescriptors>>("handleDescriptors"),
      Method<SyncInBackground>("syncInBackground"),
#ifdef __linux__
      Method<ForkAndExec>("forkAndExec"),
      Method<Integers<sys::Seize>>("seize"),
      Method<NextEvent>("nextEvent"),
      Method<Integers<sys::Resume>>("resume"),
      Method<Integers<sys::Listen>>("listen"),
      Method<Integers<sys::SetBudget>>("setBudget"),
      Method<Integers<sys::GetBudget>>("getBudget"),
      Method<Integers<sys::Watch>>("watch"),
      Method<Integers<sys::WatchNew>>("watchNew"),
      Method<Integers<sys::Detach>>("detach"),
      Method<TakeTouches>("takeTouches"),
      Method<Integers<sys::WatchAll>>("watchAll"),
      Method<Integers<sys::Interrupt>>("interrupt"),
      Method<LastCallName>("lastCallName"),
      Method<Integers<sys::LastCallStamp>>("lastCallStamp"),
      Method<ReadRegisters>("readRegisters"),
      Method<ForkUnwinder>("forkUnwinder"),
#endif
  };
  napi_define_properties(env, exports, std::size(properties), properties);
  return exports;
}

}  // namespace

NODE_API_MODULE(fdmode, Init)

}  // namespace fdmode
