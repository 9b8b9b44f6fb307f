// Unwinding copies of traced threads' stacks with elfutils' libdw, which only Linux does.
#pragma once

#include <cstdint>
#include <string>

namespace fdmode::sys {

// By DWARF's numbers.
#ifdef __x86_64__
constexpr int kRegisterCount = 17, kStackPointer = 7;
#else
constexpr int kRegisterCount = 32, kStackPointer = 31;
#endif

struct Registers {
  uint64_t numbered[kRegisterCount];
  uint64_t pc;
};

// Of a thread that is stopped at a call.
int ReadRegisters(int thread, Registers* registers);

// A file that is mapped to be executed.
struct Module {
  uint64_t start, end;
  // It may have been opened with O_PATH.
  uint64_t fd;
  // Whether to load its DWARF, which can take longer than all the rest.
  uint64_t wants_lines;
};

// What stands before the `size` bytes that were at `address`.
struct StackHeader {
  uint64_t address, size;
  Registers registers;
};

// Forks a child that loads libdw, so that no file can make it crash or hang this process. Returns
// its pid. `modules` has the bytes of each Module, and `stacks` a StackHeader and its bytes for
// each stack. The child writes records to `out`, and each of their five fields ends in a NUL:
//
//   frame, ADDRESS OFFSET, FUNCTION, FILE, LINE   innermost first; what is not known is empty
//   whole or cut                                  ends a stack
//   unloaded, REASON                              libdw is not there
int ForkUnwinder(const std::string& modules, const std::string& stacks, int out);

}  // namespace fdmode::sys
