// Interposes on `new`, `delete` and the malloc family. Each call is shown to the code for the
// recorder's mode, and is served by the next malloc family (see next_functions.hpp).
#include <hardcap/global_new/operators.hpp>

#include "known_modules.hpp"
#include "next_functions.hpp"
#include "platform/linux/modules.hpp"
#include "sizes.hpp"
#include "start_up.hpp"
#include "strays.hpp"

namespace hardcap::tool {
namespace {

using detail::heap_event;
using detail::page_size;

enum class family { malloc, operator_new };

// Whether `hardcap size` is recording the calls of this family.
bool is_sized(family from) noexcept {
  return mode() == recorder_mode::sizing &&
         (from == family::operator_new || control()->job == control_page::task::size_malloc);
}

// The first part of a slow path: starts the recorder, notices new modules, and for `check` checks
// the call. Returns false if the next malloc has not been found yet, as when dlsym allocates during
// start-up. The allocation then fails, which the loader copes with.
[[gnu::noinline]] bool prepare_for(heap_event event, std::size_t bytes,
                                   const void* caller) noexcept {
  ensure_started();
  const bool is_active = mode() == recorder_mode::sizing || mode() == recorder_mode::checking ||
                         mode() == recorder_mode::capping;
  if (is_active && is_loader_busy() && detail::is_in_loader(caller)) update_modules();
  if (mode() == recorder_mode::checking) check_call(*control(), event, bytes, caller);
  return next.malloc != nullptr;
}

// Whether the recorder is in this mode and has no new modules to look for.
bool can_take_fast_path(recorder_mode wanted) noexcept {
  return mode() == wanted && !is_loader_busy();
}

template <class Call>
[[gnu::noinline]] void* allocate_slow(family from, std::size_t bytes, std::size_t alignment,
                                      const void* caller, Call call) noexcept {
  void* block = prepare_for(heap_event::allocation, bytes, caller) ? call() : nullptr;
  if (is_sized(from)) note_allocation(block, bytes, alignment, caller);
  if (mode() == recorder_mode::testing_own_new) note_test_allocation(block);
  return block;
}

// Makes an allocation by running `call`, and records it. `check` and `run` have fast paths.
template <class Call>
void* allocate(family from, std::size_t bytes, std::size_t alignment, const void* caller,
               Call call) noexcept {
  if (can_take_fast_path(recorder_mode::capping)) return call();
  if (!can_take_fast_path(recorder_mode::checking))
    return allocate_slow(from, bytes, alignment, caller, call);
  check_call(*control(), heap_event::allocation, bytes, caller);
  return call();
}

void* allocate_aligned(family from, std::size_t bytes, std::size_t alignment,
                       const void* caller) noexcept {
  // Record the alignment that memalign really gives, which is rounded up to a power of two.
  const std::size_t given = std::size_t{1} << std::min(detail::ceil_log2(alignment), 62U);
  return allocate(from, bytes, given, caller, [=] { return next.memalign(alignment, bytes); });
}

void deallocate(family from, void* block, const void* caller) noexcept {
  if (block == nullptr) return;
  if (can_take_fast_path(recorder_mode::capping)) return next.free(block);
  if (can_take_fast_path(recorder_mode::checking)) {
    check_call(*control(), heap_event::free, 0, caller);
  } else if (prepare_for(heap_event::free, 0, caller) && is_sized(from)) {
    note_free(block);
  }
  next.free(block);
}

void* reallocate(void* block, std::size_t bytes, const void* caller) noexcept {
  const auto call = [=] { return next.realloc(block, bytes); };
  if (block == nullptr) return allocate(family::malloc, bytes, 1, caller, call);
  prepare_for(bytes != 0 ? heap_event::allocation : heap_event::free, bytes, caller);
  if (!is_sized(family::malloc)) return call();
  if (bytes != 0) return note_reallocation(block, bytes, caller);
  note_free(block);
  return call();
}

// The implementation from which HARDCAP_DETAIL_OPERATORS defines all forms of `new` and `delete`.
struct recorded_new {
  static void* attempt(std::size_t bytes, std::size_t alignment, const void* caller) noexcept {
    if (alignment > alignof(std::max_align_t)) {
      return allocate_aligned(family::operator_new, bytes, alignment, caller);
    }
    return allocate(family::operator_new, bytes, 1, caller,
                    [=] { return next.malloc(std::max<std::size_t>(bytes, 1)); });
  }
  static void* new_or_raise(std::size_t bytes, std::size_t alignment, const void* caller) {
    for (;;) {
      if (void* block = attempt(bytes, alignment, caller)) return block;
      const std::new_handler handler = std::get_new_handler();
      if (handler == nullptr) throw std::bad_alloc{};
      handler();
    }
  }
  static void* new_or_null(std::size_t bytes, std::size_t alignment, const void* caller) noexcept {
    // Avoid throwing where possible, since an exception takes more stack than a fiber may have.
    if (std::get_new_handler() == nullptr) return attempt(bytes, alignment, caller);
    try {
      return new_or_raise(bytes, alignment, caller);
    } catch (const std::bad_alloc&) {
      return nullptr;
    }
  }
  static void delete_block(void* block, std::size_t /*bytes*/, std::size_t /*alignment*/,
                           const void* caller) noexcept {
    deallocate(family::operator_new, block, caller);
  }
};

}  // namespace

extern "C" {

HARDCAP_DETAIL_REPLACEMENT void* malloc(std::size_t bytes) noexcept {
  return allocate(family::malloc, bytes, 1, HARDCAP_DETAIL_CALLER,
                  [=] { return next.malloc(bytes); });
}

HARDCAP_DETAIL_REPLACEMENT void free(void* block) noexcept {
  deallocate(family::malloc, block, HARDCAP_DETAIL_CALLER);
}

HARDCAP_DETAIL_REPLACEMENT void* calloc(std::size_t count, std::size_t size) noexcept {
  return allocate(family::malloc, detail::saturating_multiply(count, size), 1,
                  HARDCAP_DETAIL_CALLER, [=] { return next.calloc(count, size); });
}

HARDCAP_DETAIL_REPLACEMENT void* realloc(void* block, std::size_t bytes) noexcept {
  return reallocate(block, bytes, HARDCAP_DETAIL_CALLER);
}

// glibc's reallocarray calls realloc, but mimalloc's does not, and would go unseen.
HARDCAP_DETAIL_REPLACEMENT void* reallocarray(void* block, std::size_t count,
                                              std::size_t size) noexcept {
  return reallocate(block, detail::saturating_multiply(count, size), HARDCAP_DETAIL_CALLER);
}

HARDCAP_DETAIL_REPLACEMENT void* memalign(std::size_t alignment, std::size_t bytes) noexcept {
  return allocate_aligned(family::malloc, bytes, alignment, HARDCAP_DETAIL_CALLER);
}

HARDCAP_DETAIL_REPLACEMENT void* aligned_alloc(std::size_t alignment, std::size_t bytes) noexcept {
  return allocate(family::malloc, bytes, detail::is_power_of_two(alignment) ? alignment : 1,
                  HARDCAP_DETAIL_CALLER, [=] { return next.aligned_alloc(alignment, bytes); });
}

HARDCAP_DETAIL_REPLACEMENT int posix_memalign(void** result, std::size_t alignment,
                                              std::size_t bytes) noexcept {
  int error = ENOMEM;
  allocate(family::malloc, bytes, alignment, HARDCAP_DETAIL_CALLER, [&] {
    error = next.posix_memalign(result, alignment, bytes);
    return error == 0 ? *result : nullptr;
  });
  return error;
}

HARDCAP_DETAIL_REPLACEMENT void* valloc(std::size_t bytes) noexcept {
  return allocate_aligned(family::malloc, bytes, page_size(), HARDCAP_DETAIL_CALLER);
}

HARDCAP_DETAIL_REPLACEMENT void* pvalloc(std::size_t bytes) noexcept {
  const std::size_t whole = detail::saturating_add(bytes, detail::padding_for(bytes, page_size()));
  return allocate_aligned(family::malloc, whole, page_size(), HARDCAP_DETAIL_CALLER);
}

HARDCAP_DETAIL_REPLACEMENT std::size_t malloc_usable_size(void* block) noexcept {
  ensure_started();
  return next.malloc_usable_size(block);
}

HARDCAP_DETAIL_REPLACEMENT mallinfo_layout<int> mallinfo() noexcept {
  ensure_started();
  return next.mallinfo();
}

HARDCAP_DETAIL_REPLACEMENT mallinfo_layout<std::size_t> mallinfo2() noexcept {
  ensure_started();
  return next.mallinfo2();
}

}  // extern "C"

}  // namespace hardcap::tool

HARDCAP_DETAIL_OPERATORS(hardcap::tool::recorded_new, new, delete)
HARDCAP_DETAIL_OPERATORS(hardcap::tool::recorded_new, new[], delete[])
