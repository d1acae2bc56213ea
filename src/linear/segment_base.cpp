// Matches the tags of segment_base between modules by name. linear/segment_base.hpp says why.
#include <hardcap/linear/segment_base.hpp>

#if defined(__linux__)

#include <algorithm>

#include <hardcap/process/state.hpp>

#include "../base/strings.hpp"

namespace hardcap::detail {
namespace {

// Hashes the tag's name in a signature from shared_name_of(). GCC and Clang differ in spaces and in
// what precedes the name, so both are ignored. Zero means that the tag is not to be shared: it is
// unnamed, or local to a file or a function, so another module's tag of that name is another type.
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

// Maps the hash of each name to the first base_lookup in this module that used it.
word_table names_in_module;

}  // namespace

// In a mangled name, Z introduces the function that a type belongs to. An identifier may contain a
// Z too, so each is skipped by the length that precedes it.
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

// Two base_lookups in one module belong to different types, even if their names print alike. So
// only the first may use the shared word of that name. Relaxed: the exchange only picks a winner.
bool base_lookup::is_first_in_module(std::uintptr_t name) noexcept {
  word& first = names_in_module.find_or_add(name % identity_hashes, name).value;
  std::uintptr_t seen = 0;
  return first.compare_exchange_strong(seen, address_of(this), std::memory_order_relaxed) ||
         seen == address_of(this);
}

base_lookup::word& base_lookup::find(std::string_view signature) noexcept {
  const std::uintptr_t name = hash_of_tag(signature);
  word& found = name != 0 && is_first_in_module(name)
                    ? this_process().named_words.find_or_add(name % identity_hashes, name).value
                    : own_;
  found_.store(&found, std::memory_order_relaxed);
  return found;
}

}  // namespace hardcap::detail

#endif
