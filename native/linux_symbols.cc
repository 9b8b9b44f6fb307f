// Linux: asking libdw for the function, the file and the line of an address.
#include <cxxabi.h>
#include <stdlib.h>
#include <string.h>

#include "linux_libdw.h"

namespace fdmode::sys::dw {
namespace {

// DW_TAG_* and DW_AT_*.
enum Tag { kInlinedSubroutine = 0x1d, kSubprogram = 0x2e };
enum Name {
  kName = 0x03,
  kCompDir = 0x1b,
  kArtificial = 0x34,
  kCallFile = 0x58,
  kCallLine = 0x59,
  kLinkageName = 0x6e,
};

std::string Demangle(const std::string& name) {
  // It would take the name "i" for the type int.
  if (name.compare(0, 2, "_Z") != 0) return name;
  char* demangled = abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr);
  std::string result = demangled ? demangled : name;
  free(demangled);
  return result;
}

std::string SymbolAt(Module* module, Address address) {
  uint64_t offset = 0;
  Elf64_Sym symbol{};
  const char* name =
      dwfl_module_addrinfo(module, address, &offset, &symbol, nullptr, nullptr, nullptr);
  // In a stripped file, libdw offers the nearest label before the address.
  if (!name || offset >= symbol.st_size) return "";
  // What follows an @ is a version.
  return Demangle(std::string(name, strcspn(name, "@")));
}

std::string StringOf(Die* die, Name name) {
  Attribute attribute;
  const char* text = dwarf_formstring(dwarf_attr_integrate(die, name, &attribute));
  return text ? text : "";
}

uint64_t NumberOf(Die* die, Name name) {
  Attribute attribute;
  uint64_t number = 0;
  dwarf_formudata(dwarf_attr_integrate(die, name, &attribute), &number);
  return number;
}

std::string FunctionOf(Die* die) {
  std::string linked = StringOf(die, kLinkageName);
  return linked.compare(0, 2, "_Z") == 0 ? Demangle(linked) : StringOf(die, kName);
}

// Such as the one that _FORTIFY_SOURCE puts round open. A lambda is artificial too.
bool IsWrapper(Die* inlined) {
  Attribute attribute;
  return dwarf_attr_integrate(inlined, kArtificial, &attribute) &&
         StringOf(inlined, kName) != "operator()";
}

// Not dwfl_module_addrdie, which needs an index that clang leaves out.
Die* UnitAt(Module* module, Address address, Address* bias) {
  Die* unit = nullptr;
  do unit = dwfl_module_nextcu(module, unit, bias);
  while (unit && dwarf_haspc(unit, address - *bias) != 1);
  return unit;
}

Place PlaceIn(Die* unit, const char* file, uint64_t line) {
  if (!file || line == 0) return {};
  std::string directory = StringOf(unit, kCompDir);
  bool is_joined = file[0] != '/' && directory[0] == '/';
  return {"", is_joined ? directory + "/" + file : file, line};
}

Place LineAt(Die* unit, Address address) {
  Line* line = dwarf_getsrc_die(unit, address);
  int number = 0;
  if (!line || dwarf_lineno(line, &number) != 0) return {};
  return PlaceIn(unit, dwarf_linesrc(line, nullptr, nullptr), number);
}

Place CallerOf(Die* unit, Die* inlined) {
  Files* files = nullptr;
  size_t count = 0;
  if (dwarf_getsrcfiles(unit, &files, &count) != 0) return {};
  const char* file = dwarf_filesrc(files, NumberOf(inlined, kCallFile), nullptr, nullptr);
  return PlaceIn(unit, file, NumberOf(inlined, kCallLine));
}

// Adds the entries below `parent` that have the address, innermost first. dwarf_getscopes finds
// none if a function was inlined from another unit, as with -flto.
void AddScopes(Die* parent, Address address, std::vector<Die>* scopes) {
  Die die;
  for (int end = dwarf_child(parent, &die); !end; end = dwarf_siblingof(&die, &die)) {
    AddScopes(&die, address, scopes);
    if (dwarf_haspc(&die, address) == 1) scopes->push_back(die);
    if (!scopes->empty()) return;
  }
}

}  // namespace

std::vector<Place> PlacesOf(Module* module, Address address, bool wants_lines) {
  Address bias = 0;
  Die* unit = wants_lines ? UnitAt(module, address, &bias) : nullptr;
  std::vector<Place> places{unit ? LineAt(unit, address - bias) : Place{}};
  std::vector<Die> scopes;
  if (unit) AddScopes(unit, address - bias, &scopes);
  for (Die& scope : scopes) {
    int tag = dwarf_tag(&scope);
    if (tag != kSubprogram && tag != kInlinedSubroutine) continue;
    places.back().function = FunctionOf(&scope);
    if (tag == kSubprogram) break;
    if (IsWrapper(&scope)) places.pop_back();
    places.push_back(CallerOf(unit, &scope));
  }
  if (places.back().function.empty()) places.back().function = SymbolAt(module, address);
  return places;
}

}  // namespace fdmode::sys::dw
