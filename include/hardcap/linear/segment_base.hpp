// The base address that a tag's handles are relative to.
//
// A handle made in one module must work in another, so a process needs one base for each tag. A
// static member of a template does not give that, since a module with hidden symbols has its own
// copy. So on Linux the base lies in the process state, under a hash of the tag's name, and each
// module looks it up once. Elsewhere, and for a tag without a unique name, each module has its own.
#pragma once

#include <string_view>
#include <typeinfo>

#include <hardcap/base/bits.hpp>
#include <hardcap/base/cells.hpp>

namespace hardcap {
namespace detail {

// Finds, for one tag in one module, the word that holds the base. It is initialised as all zeros,
// so it can be used before any constructor has run.
class base_lookup {
 public:
  using word = atomic_cell<std::uintptr_t>;

  // `signature()` gives a string that contains the tag's name, or "" for a tag that is not shared.
  // Relaxed: the word lies in memory that needs no construction, and all threads find the same one.
  word& base_word([[maybe_unused]] const char* (*signature)() noexcept) noexcept {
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

  // The result of find(), or null before the first use.
  std::atomic<word*> found_{nullptr};
#endif
  // Holds the base if it is not shared with other modules.
  word own_{0};
};

// Whether a type's mangled name shows that it is declared inside a function.
bool is_local_type(const char* mangled_name) noexcept;

// A string that contains the name of `Tag`, even without RTTI, or "" if the tag is known to be
// local to a function. hash_of_tag() looks for the template parameter's name in it.
template <class Tag>
const char* shared_name_of() noexcept {
#if defined(__cpp_rtti) && defined(__linux__)
  // Clang prints a function's local class as if it were at namespace scope, so ask RTTI.
  if (is_local_type(typeid(Tag*).name())) return "";
#endif
  return __PRETTY_FUNCTION__;
}

}  // namespace detail

/// The address that each `segment_offset_ptr` with this `Tag` is relative to, in this process. A
/// `linear_allocator`'s constructor sets it. Set it yourself after copying or mapping the segment
/// to another address.
///
/// On Linux, plug-ins share the base by the name of `Tag`, unless the tag is declared in a function
/// or an unnamed namespace.
///
/// Failure: none.
/// Cost: constant, after one lookup by name in each module.
/// Threads: any, and lock-free.
///
/// @code
/// struct scene;
/// int here[1] = {1}, there[1] = {2};
/// hardcap::segment_base<scene>::set(here);
/// const hardcap::segment_offset_ptr<int, scene> first{here};
/// hardcap::segment_base<scene>::set(there);
/// assert(*first == 2);
/// @endcode
template <class Tag>
class segment_base {
 public:
  /// The base address for `Tag`, or null if none has been set.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  static void* get() noexcept { return detail::pointer_at(word().load(std::memory_order_relaxed)); }

  /// Sets the base address for `Tag`. All existing handles with that tag then point relative to
  /// `base`.
  ///
  /// Failure: none. Cost: constant.
  /// Threads: any, but it does not synchronise: publish the segment to other threads yourself.
  static void set(void* base) noexcept {
    word().store(detail::address_of(base), std::memory_order_relaxed);
  }

 private:
  // Accesses to it are relaxed. A handle reaches another thread through the user's own
  // synchronisation, which carries the base along.
  static detail::base_lookup::word& word() noexcept {
    return lookup_.base_word(&detail::shared_name_of<Tag>);
  }

  HARDCAP_DETAIL_HIDDEN static inline detail::base_lookup lookup_;
};

}  // namespace hardcap
