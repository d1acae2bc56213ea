#include "call_sites.hpp"

#include <cxxabi.h>

#include <fstream>
#include <memory>
#include <sstream>

#include "error.hpp"
#include "process.hpp"

namespace hardcap::size {
namespace {

bool starts_with_any(const std::string& text, std::initializer_list<const char*> prefixes) {
  return std::any_of(prefixes.begin(), prefixes.end(),
                     [&](const char* prefix) { return text.rfind(prefix, 0) == 0; });
}

std::string file_name(const std::string& path) { return path.substr(path.rfind('/') + 1); }

std::string hexadecimal(std::uintptr_t value) {
  std::ostringstream text;
  text << "0x" << std::hex << value;
  return text.str();
}

// Template arguments can run to thousands of characters, and say little about the place.
std::string readable(const std::string& symbol) {
  const std::unique_ptr<char, void (*)(void*)> demangled{
      abi::__cxa_demangle(symbol.c_str(), nullptr, nullptr, nullptr), &std::free};
  std::string name = demangled && starts_with_any(symbol, {"_Z"}) ? demangled.get() : symbol;
  if (name.size() <= 100) return name;
  std::string shortened;
  int depth = 0;
  for (const char character : name) {
    if (character == '>' && depth == 1) shortened += "...";
    if (character == '>' && depth > 0) --depth;
    if (depth == 0) shortened += character;
    if (character == '<') ++depth;
  }
  return depth == 0 ? shortened : name;
}

// For each address, its innermost function outside the standard library; empty if there is none.
std::map<std::uintptr_t, std::string> name_addresses(const std::string& object,
                                                     const std::set<std::uintptr_t>& addresses,
                                                     const scratch_directory& scratch) {
  std::map<std::uintptr_t, std::string> names;
  const std::string input = scratch.path() / "addresses";
  const std::string output = scratch.path() / "names";
  std::string listed;
  for (const std::uintptr_t address : addresses) {
    names[address] = file_name(object) + "+" + hexadecimal(address);
    listed += hexadecimal(address) + "\n";
  }
  write_file(input, listed);
  try {
    run_process({"addr2line", "-afi", "--exe=" + object, "@" + input}, {"DEBUGINFOD_URLS="},
                output);
  } catch (const error&) {
    return names;
  }
  // An address, then a function and a place for it and for each function that it is inlined into.
  std::ifstream lines{output};
  std::string* name = nullptr;
  for (std::string line, place; std::getline(lines, line);) {
    if (starts_with_any(line, {"0x"})) {
      name = &names[std::strtoull(line.c_str(), nullptr, 16)];
    } else if (std::getline(lines, place) && name != nullptr && line != "??") {
      const bool is_standard =
          starts_with_any(line, {"_ZSt", "_ZNSt", "_ZNKSt", "_ZN9__gnu_cxx", "_Znw", "_Zna"}) ||
          place.find("/include/c++/") != std::string::npos;
      name->clear();
      if (is_standard) continue;
      *name = readable(line);
      place = file_name(place.substr(0, place.find(" (discriminator")));
      if (place.find('?') == std::string::npos) *name += " at " + place;
      name = nullptr;
    }
  }
  return names;
}

}  // namespace

void call_sites::add(const record& process) {
  const std::size_t object_count = std::min(process.object_count, process.objects.size());
  for (const call_stack& stack : process.stacks) {
    if (stack.allocations == 0) continue;
    std::vector<frame> frames;
    for (const std::uintptr_t address : stack.frames) {
      for (std::size_t index = 0; index < object_count; ++index) {
        const loaded_object& object = process.objects[index];
        if (address < object.begin || address >= object.end) continue;
        const std::string path = text_in(object.path);
        // A return address lies just past the call.
        if (!starts_with_any(file_name(path),
                             {"libhardcap-recorder", "libstdc++", "libc++", "libc.so", "ld-"})) {
          frames.emplace_back(path, address - 1 - object.bias);
        }
      }
    }
    stacks_[frames].add({stack.allocations, stack.bytes});
  }
}

std::map<std::string, site_totals> call_sites::resolve(const scratch_directory& scratch) const {
  std::map<std::string, std::set<std::uintptr_t>> addresses;
  for (const auto& stack : stacks_) {
    for (const auto& [object, address] : stack.first) addresses[object].insert(address);
  }
  std::map<std::string, std::map<std::uintptr_t, std::string>> names;
  for (const auto& [object, within] : addresses) {
    names[object] = name_addresses(object, within, scratch);
  }
  std::map<std::string, site_totals> sites;
  for (const auto& [frames, totals] : stacks_) {
    std::string name;
    for (const auto& [object, address] : frames) {
      if (name.empty()) name = names[object][address];
    }
    sites[name.empty() ? "(the standard library)" : name].add(totals);
  }
  return sites;
}

}  // namespace hardcap::size
