// Finds modules whose `new` or malloc is not the global heap's, and explains why (Linux).
//
// A module calls an imported function through an address that the loader stores for it. This file
// reads those addresses for the replaced functions, and checks that each points into the module
// that has the macro, called the *heap module*. Where the loader has not bound a function yet, it
// predicts the loader's choice.
#if defined(__linux__)

#include "../bindings.hpp"

#include "dynamic_symbols.hpp"
#include "symbol_names.hpp"

namespace hardcap::detail {
namespace {

using reference = dynamic_symbols::reference;

// The module's name for a message, cut short so that the explanation after it still fits.
std::string_view name_of(const loaded_module& module) noexcept {
  const std::string_view name = module.is_executable() ? "the program" : module.file_name();
  return {name.data(), std::min<std::size_t>(name.size(), 40)};
}

// Returns the first module, in the order of loading, that exports a definition for this reference.
std::optional<loaded_module> first_to_define(const reference& used) noexcept {
  return find_module([&](const loaded_module& each) {
    return dynamic_symbols{each}.find(used.name, used.version) != nullptr;
  });
}

class binding_check {
 public:
  binding_check(const loaded_module& heap_module, bool covers_malloc, text& cause) noexcept
      : heap_module_{heap_module},
        is_plug_in_{!is_permanent(heap_module)},
        covers_malloc_{covers_malloc},
        cause_{cause} {}

  // Returns whether `user` is bound to another definition of a replaced function.
  bool is_bypassed_by(const loaded_module& user) const noexcept {
    const auto is_replaced = [this](const char* name) {
      return is_operator_symbol(name) || (covers_malloc_ && is_malloc_symbol(name));
    };
    const auto misbound = dynamic_symbols{user}.find_reference(
        is_replaced, [&](const reference& used) { return !reaches_heap_module(user, used); });
    if (!misbound) return false;
    cause_ << name_of(user) << " calls another "
           << (is_operator_symbol(misbound->name) ? "new" : "malloc") << ", because ";
    explain(*misbound);
    return true;
  }

  // Returns whether the executable hides its `new` and also calls dlopen. Nothing may bypass the
  // heap yet, but the first plug-in that it loads would use another `new`.
  bool would_be_bypassed() const noexcept {
    const dynamic_symbols own{heap_module_};
    if (!heap_module_.is_executable() || own.find(plain_new_symbol) != nullptr ||
        !own.refers_to("dlopen")) {
      return false;
    }
    cause_ << "a plug-in would call another new, because ";
    explain({plain_new_symbol, nullptr, nullptr});
    return true;
  }

 private:
  // Returns whether this reference is, or will be, bound to the heap module.
  bool reaches_heap_module(const loaded_module& user, const reference& used) const noexcept {
    const std::optional<loaded_module> holder = module_at(used.target);
    if (holder && dynamic_symbols{*holder}.find(used.name) == used.target)
      return *holder == heap_module_;
    // The target is a lazy-binding stub, so the loader has yet to choose. It will search in the
    // order of loading, but uses a plug-in's definitions only for the plug-in and its own
    // libraries.
    const std::optional<loaded_module> chosen = first_to_define(used);
    return !chosen || (*chosen == heap_module_ &&
                       (!is_plug_in_ || user == heap_module_ || heap_module_.needs(user)));
  }

  // Appends the most likely reason why the reference is bound elsewhere, and the cure.
  void explain(const reference& misbound) const noexcept {
    const dynamic_symbols own{heap_module_};
    const std::optional<loaded_module> first = first_to_define(misbound);
    if (is_plug_in_) {
      cause_ << "the macro is in the plug-in " << name_of(heap_module_)
             << ". Put it into the program, or load that library with LD_PRELOAD.";
    } else if (own.find(misbound.name) == nullptr) {
      cause_ << name_of(heap_module_)
             << " does not export its own. Link with -Wl,--export-dynamic, "
             << "or hardcap's own flags. In a version script, make _Zn[wa]*; _Zd[la]*;"
             << (covers_malloc_ ? " *alloc*; *memalign; free;" : "")
             << " global. Keep the macro's archive out of --exclude-libs.";
    } else if (own.find(misbound.name, misbound.version) == nullptr) {
      cause_ << "a version script gives that of " << name_of(heap_module_)
             << " a version name. List it in a script whose one node has no name.";
    } else if (first && !(*first == heap_module_)) {
      cause_ << name_of(*first) << " defines one and comes before " << name_of(heap_module_)
             << ". Remove that definition, or put the macro into the program.";
    } else {
      cause_ << "it was opened with RTLD_DEEPBIND. Open it without.";
    }
  }

  loaded_module heap_module_;
  bool is_plug_in_;
  bool covers_malloc_;
  text& cause_;
};

}  // namespace

bool find_bypass(const void* record, bool covers_malloc, text& cause) noexcept {
  const std::optional<loaded_module> heap_module = module_at(record);
  if (!heap_module) return false;
  const binding_check check{*heap_module, covers_malloc, cause};
  return find_module([&](const loaded_module& each) { return check.is_bypassed_by(each); }) ||
         check.would_be_bypassed();
}

// A module that imports `new` is left to find_bypass(). This looks for one that defines its own.
bool has_private_new(const void* record, text& cause) noexcept {
  void* (*const volatile global_new)(std::size_t) = &::operator new;
  const std::optional<loaded_module> holder = module_at(reinterpret_cast<void*>(global_new));
  if (!holder || holder->contains(record) || dynamic_symbols{*holder}.refers_to(plain_new_symbol)) {
    return false;
  }
  cause << name_of(*holder)
        << " has a private new. Link it without -static-libstdc++, or let it export _Zn[wa]* and "
           "_Zd[la]*.";
  return true;
}

}  // namespace hardcap::detail

#endif
