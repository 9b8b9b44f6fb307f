// Linux: a thread's registers, and the child that has libdw unwind copies of stacks.
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/uio.h>

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>

#include "linux_libdw.h"
#include "linux_ptrace.h"
#include "stacks.h"

namespace fdmode::sys {
namespace {

constexpr int kMostFrames = 64;
constexpr unsigned kSecondsPerStack = 10;
constexpr size_t kLongestField = 4096;
// libdw wants a number for the process and its thread, and does nothing with it.
constexpr pid_t kAnyThread = 1;

std::string Record(std::initializer_list<std::string> fields) {
  std::string record;
  for (const std::string& field : fields) record += field.substr(0, kLongestField) + '\0';
  return record + std::string(5 - fields.size(), '\0');
}

void Write(int out, std::string_view bytes) {
  while (!bytes.empty()) {
    ssize_t count = Retry([=] { return write(out, bytes.data(), bytes.size()); });
    if (count < 0) _exit(1);
    bytes.remove_prefix(count);
  }
}

template <typename Struct>
bool Take(std::string_view* bytes, Struct* taken) {
  if (bytes->size() < sizeof *taken) return false;
  memcpy(taken, bytes->data(), sizeof *taken);
  bytes->remove_prefix(sizeof *taken);
  return true;
}

// Without it libdw would guess from the frame pointer, and could skip the very function at fault.
bool HasCallFrameInformation(dw::Module* module, dw::Address address) {
  for (auto find : {dw::dwfl_module_eh_cfi, dw::dwfl_module_dwarf_cfi}) {
    dw::Address bias = 0;
    void* frame = nullptr;
    dw::Cfi* cfi = find(module, &bias);
    if (!cfi || dw::dwarf_cfi_addrframe(cfi, address - bias, &frame) != 0) continue;
    free(frame);
    return true;
  }
  return false;
}

class Unwinder {
 public:
  Unwinder(std::string_view modules, int out) : out_(out) {
    static const dw::Callbacks files{reinterpret_cast<void*>(dw::dwfl_linux_proc_find_elf),
                                     reinterpret_cast<void*>(dw::dwfl_standard_find_debuginfo),
                                     nullptr, nullptr};
    static const dw::ThreadCallbacks threads{NextThread,   nullptr, ReadWord,
                                             SetRegisters, nullptr, nullptr};
    dwfl_ = dw::dwfl_begin(&files);
    for (Module module; Take(&modules, &module);) {
      std::string path = "/proc/self/fd/" + std::to_string(module.fd);
      auto* reported = dw::dwfl_report_module(dwfl_, path.c_str(), module.start, module.end);
      if (reported) modules_.emplace_back(module, reported);
    }
    dw::dwfl_report_end(dwfl_, nullptr, nullptr);
    dw::dwfl_attach_state(dwfl_, nullptr, kAnyThread, &threads, this);
  }

  void Unwind(const StackHeader& header, std::string_view bytes) {
    header_ = header;
    bytes_ = bytes;
    depth_ = 0;
    has_read_beyond_ = false;
    int result = dw::dwfl_getthread_frames(dwfl_, kAnyThread, TakeFrame, this);
    Write(out_, Record({result == 0 && !has_read_beyond_ ? "whole" : "cut"}));
  }

 private:
  struct Description {
    std::string records;
    bool can_unwind = false;
  };

  static pid_t NextThread(dw::Dwfl*, void* self, void** last) {
    return std::exchange(*last, self) ? 0 : kAnyThread;
  }

  static bool SetRegisters(dw::Thread* thread, void* self) {
    const Registers& registers = static_cast<Unwinder*>(self)->header_.registers;
    dw::dwfl_thread_state_register_pc(thread, registers.pc);
    return dw::dwfl_thread_state_registers(thread, 0, kRegisterCount, registers.numbered);
  }

  static bool ReadWord(dw::Dwfl*, dw::Address address, uint64_t* word, void* argument) {
    auto* self = static_cast<Unwinder*>(argument);
    uint64_t offset = address - self->header_.address;
    std::string_view rest = self->bytes_.substr(std::min<uint64_t>(offset, self->bytes_.size()));
    if (Take(&rest, word)) return true;
    // libdw takes a return address that cannot be read for the end of the stack.
    self->has_read_beyond_ = true;
    return false;
  }

  // Returns 0 to go on.
  static int TakeFrame(dw::Frame* frame, void* argument) {
    auto* self = static_cast<Unwinder*>(argument);
    dw::Address pc = 0;
    bool is_interrupted = false;
    if (!dw::dwfl_frame_pc(frame, &pc, &is_interrupted) || self->depth_ == kMostFrames) return 1;
    // Unless a signal came, it is the address after the call, and may be in the next line.
    dw::Address address = is_interrupted && self->depth_ > 0 ? pc : pc - 1;
    self->depth_++;
    auto [known, is_new] = self->described_.try_emplace(address);
    if (is_new) known->second = self->Describe(address);
    Write(self->out_, known->second.records);
    return known->second.can_unwind ? 0 : 1;
  }

  Description Describe(dw::Address address) const {
    std::string where = std::to_string(address);
    for (auto [module, reported] : modules_) {
      dw::Address bias = 0;
      if (address < module.start || address >= module.end) continue;
      if (!dw::dwfl_module_getelf(reported, &bias)) break;
      where += " " + std::to_string(address - bias);
      Description description{"", HasCallFrameInformation(reported, address)};
      for (auto [function, file, line] : dw::PlacesOf(reported, address, module.wants_lines)) {
        description.records += Record({"frame", where, function, file, std::to_string(line)});
      }
      return description;
    }
    return {Record({"frame", where})};
  }

  int out_;
  dw::Dwfl* dwfl_;
  std::vector<std::pair<Module, dw::Module*>> modules_;
  std::map<dw::Address, Description> described_;
  // The stack that is being unwound.
  StackHeader header_{};
  std::string_view bytes_;
  int depth_ = 0;
  bool has_read_beyond_ = false;
};

// So that a crash runs none of Node's handlers, prints nothing, and dumps no copied stack.
void LeaveNode() {
  for (int number = 1; number < NSIG; number++) signal(number, SIG_DFL);
  for (int fd : {0, 1, 2}) close(fd);
  rlimit none{};
  setrlimit(RLIMIT_CORE, &none);
}

void UnwindAll(std::string_view modules, std::string_view stacks, int out) noexcept {
  alarm(kSecondsPerStack);
  if (const char* reason = dw::Load()) return Write(out, Record({"unloaded", reason}));
  Unwinder unwinder(modules, out);
  for (StackHeader header; Take(&stacks, &header) && header.size <= stacks.size();) {
    unwinder.Unwind(header, stacks.substr(0, header.size));
    stacks.remove_prefix(header.size);
    alarm(kSecondsPerStack);
  }
}

}  // namespace

int ReadRegisters(int thread, Registers* registers) {
  // struct user_regs_struct, which is shorter on x64.
  uint64_t raw[34] = {};
  iovec buffer{raw, sizeof raw};
  int error = Trace(kGetRegisterSet, thread, reinterpret_cast<long>(&buffer), NT_PRSTATUS);
  if (error < 0) return error;
#ifdef __x86_64__
  // Where it has rax, rdx, rcx, rbx, rsi, rdi, rbp, rsp, r8 to r15, and rip.
  constexpr int kPlaces[] = {10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0, 16};
  for (int i = 0; i < kRegisterCount; i++) registers->numbered[i] = raw[kPlaces[i]];
  registers->pc = raw[16];
#else
  memcpy(registers, raw, sizeof *registers);
#endif
  return 0;
}

int ForkUnwinder(const std::string& modules, const std::string& stacks, int out) {
  int pid = Retry([] { return fork(); });
  if (pid != 0) return pid;
  LeaveNode();
  UnwindAll(modules, stacks, out);
  _exit(0);
}

}  // namespace fdmode::sys
