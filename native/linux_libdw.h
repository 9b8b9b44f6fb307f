// The part of libdw's ABI that is used, spelt out so that building needs none of its headers.
#pragma once

#include <elf.h>
#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace fdmode::sys::dw {

using Address = uint64_t;
struct Dwfl;
struct Module;
struct Thread;
struct Frame;
struct Cfi;
struct Line;
struct Files;

// Only libdw looks inside these two.
struct Die {
  void* opaque[4];
};
struct Attribute {
  unsigned code, form;
  void* opaque[2];
};

struct Callbacks {
  void *find_elf, *find_debuginfo, *section_address, *debuginfo_path;
};

struct ThreadCallbacks {
  pid_t (*next_thread)(Dwfl*, void* argument, void** thread_argument);
  void* get_thread;
  bool (*memory_read)(Dwfl*, Address, uint64_t* word, void* argument);
  bool (*set_initial_registers)(Thread*, void* thread_argument);
  void *detach, *thread_detach;
};

// Each as its result, its name and its parameters.
#define FDMODE_LIBDW_FUNCTIONS(F)                                                               \
  F(int, dwfl_linux_proc_find_elf, ())                                                          \
  F(int, dwfl_standard_find_debuginfo, ())                                                      \
  F(Dwfl*, dwfl_begin, (const Callbacks*))                                                      \
  F(Module*, dwfl_report_module, (Dwfl*, const char* name, Address start, Address end))         \
  F(int, dwfl_report_end, (Dwfl*, void*, void*))                                                \
  F(bool, dwfl_attach_state, (Dwfl*, void* elf, pid_t, const ThreadCallbacks*, void* argument)) \
  F(bool, dwfl_thread_state_registers, (Thread*, int first, unsigned count, const uint64_t*))   \
  F(void, dwfl_thread_state_register_pc, (Thread*, uint64_t))                                   \
  F(int, dwfl_getthread_frames, (Dwfl*, pid_t, int (*)(Frame*, void*), void* argument))         \
  F(bool, dwfl_frame_pc, (Frame*, Address*, bool* is_activation))                               \
  F(void*, dwfl_module_getelf, (Module*, Address * bias))                                       \
  F(Cfi*, dwfl_module_eh_cfi, (Module*, Address * bias))                                        \
  F(Cfi*, dwfl_module_dwarf_cfi, (Module*, Address * bias))                                     \
  F(int, dwarf_cfi_addrframe, (Cfi*, Address, void** frame))                                    \
  F(const char*, dwfl_module_addrinfo,                                                          \
    (Module*, Address, uint64_t* offset, Elf64_Sym*, void*, void*, void*))                      \
  F(Die*, dwfl_module_nextcu, (Module*, Die * last, Address * bias))                            \
  F(int, dwarf_haspc, (Die*, Address))                                                          \
  F(Line*, dwarf_getsrc_die, (Die*, Address))                                                   \
  F(const char*, dwarf_linesrc, (Line*, void*, void*))                                          \
  F(int, dwarf_lineno, (Line*, int*))                                                           \
  F(int, dwarf_child, (Die*, Die * first))                                                      \
  F(int, dwarf_siblingof, (Die*, Die * next))                                                   \
  F(int, dwarf_tag, (Die*))                                                                     \
  F(Attribute*, dwarf_attr_integrate, (Die*, unsigned name, Attribute*))                        \
  F(const char*, dwarf_formstring, (Attribute*))                                                \
  F(int, dwarf_formudata, (Attribute*, uint64_t*))                                              \
  F(int, dwarf_getsrcfiles, (Die*, Files**, size_t* count))                                     \
  F(const char*, dwarf_filesrc, (Files*, size_t index, void*, void*))

#define FDMODE_DECLARE(result, name, parameters) inline result(*name) parameters;
FDMODE_LIBDW_FUNCTIONS(FDMODE_DECLARE)

// Sets those functions. Returns the loader's message if it cannot.
const char* Load();

// A place in the source. What is not known is empty, or 0.
struct Place {
  std::string function, file;
  uint64_t line = 0;
};

// The function at an address, after any that were inlined into it there.
std::vector<Place> PlacesOf(Module* module, Address address, bool wants_lines);

}  // namespace fdmode::sys::dw
