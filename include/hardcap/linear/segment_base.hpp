#pragma once

#include <string_view>
#include <typeinfo>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>

namespace hardcap {
namespace detail {

// One module's way to the base of one tag. All-zero bytes are its first state.
class base_cell {
 public:
  using word = atomic_cell<std::uintptr_t>;

  // `signature` gives the tag's name, or "". Relaxed: the word lies in memory that needs no
  // construction, and every thread finds the same one.
  word& shared([[maybe_unused]] const char* (*signature)() noexcept) noexcept {
#if defined(__linux__)
    word* found = found_.load(std::memory_order_relaxed);
    return HARDCAP_DETAIL_LIKELY(found != nullptr) ? *found : find(signature());
#else
    return own_;
#endif
  }

 private:
#if defined(__linux__)
  HARDCAP_DETAIL_HIDDEN word& find(std::string_view signature) noexcept;
  HARDCAP_DETAIL_HIDDEN bool is_first_in_module(std::uintptr_t name) noexcept;

  std::atomic<word*> found_{nullptr};
#endif
  word own_{0};
};

bool is_local_type(const char* mangled_name) noexcept;

template <class Tag>
const char* shared_name_of() noexcept {
#if defined(__cpp_rtti) && defined(__linux__)
  // Clang writes a class of a function as if it were at namespace scope.
  if (is_local_type(typeid(Tag*).name())) return "";
#endif
  return __PRETTY_FUNCTION__;
}

}  // namespace detail

/// The address that the handles of one `Tag` are relative to, in this process. Plug-ins share it
/// by the name of the tag, unless that is local to a file or a function. Lock-free.
template <class Tag>
class segment_base {
 public:
  // Relaxed: a handle reaches another thread through the user's synchronisation, as this does.
  static void* get() noexcept { return detail::pointer_at(word().load(std::memory_order_relaxed)); }
  static void set(void* base) noexcept {
    word().store(detail::address_of(base), std::memory_order_relaxed);
  }

 private:
  static detail::base_cell::word& word() noexcept {
    return cell_.shared(&detail::shared_name_of<Tag>);
  }

  HARDCAP_DETAIL_HIDDEN static inline detail::base_cell cell_;
};

}  // namespace hardcap
