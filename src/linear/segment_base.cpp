#include <hardcap/linear/segment_base.hpp>

#if defined(__linux__)

#include <algorithm>

#include <hardcap/process/state.hpp>

#include "../base/strings.hpp"

namespace hardcap::detail {
namespace {

// GCC and Clang differ in what comes before the tag, and in spaces. Zero for a local tag.
std::uintptr_t hash_of_tag(std::string_view signature) noexcept {
  const std::size_t start = signature.find("Tag = ");
  if (start == std::string_view::npos) return 0;
  signature.remove_prefix(start);
  if (has_any(signature, {"{anonymous}", "(anonymous", ")::", "lambda", "unnamed"})) return 0;
  std::uint64_t hash = 0xCBF29CE484222325U;  // FNV-1a
  for (const char letter : signature) {
    if (letter != ' ') hash = (hash ^ static_cast<unsigned char>(letter)) * 0x100000001B3U;
  }
  return std::max<std::uintptr_t>(static_cast<std::uintptr_t>(hash ^ hash >> 32U), 1);
}

// The cell that has each name in this module.
word_table names_in_module;

}  // namespace

// In a mangled name, Z begins the function that a type belongs to. Identifiers follow their length.
bool is_local_type(const char* mangled_name) noexcept {
  const std::string_view name = mangled_name;
  for (std::size_t at = 0; at < name.size();) {
    if (name[at] == 'Z') return true;
    std::size_t length = 0;
    for (; at < name.size() && name[at] >= '0' && name[at] <= '9'; ++at) {
      length = length * 10 + static_cast<std::size_t>(name[at] - '0');
    }
    at += std::max<std::size_t>(length, 1);
  }
  return false;
}

// Two cells of one module are two types, whatever their names. Relaxed: this only elects.
bool base_cell::is_first_in_module(std::uintptr_t name) noexcept {
  word& first = names_in_module.find_or_add(name % identity_hashes, name).value;
  std::uintptr_t seen = 0;
  return first.compare_exchange_strong(seen, address_of(this), std::memory_order_relaxed) ||
         seen == address_of(this);
}

base_cell::word& base_cell::find(std::string_view signature) noexcept {
  const std::uintptr_t name = hash_of_tag(signature);
  word& found = name != 0 && is_first_in_module(name)
                    ? this_process().named_words.find_or_add(name % identity_hashes, name).value
                    : own_;
  found_.store(&found, std::memory_order_relaxed);
  return found;
}

}  // namespace hardcap::detail

#endif
