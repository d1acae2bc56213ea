// `new` and the malloc family. Each call goes on to the function that it would have reached.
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

bool is_sized(family from) noexcept {
  return doing() == activity::sizing &&
         (from == family::operator_new || control()->job == control_page::task::size_malloc);
}

// False while there is no malloc to call yet. The loader copes with a refusal then.
[[gnu::noinline]] bool prepare_for(heap_event event, std::size_t bytes,
                                   const void* caller) noexcept {
  ensure_started();
  const bool is_active =
      doing() == activity::sizing || doing() == activity::checking || doing() == activity::capping;
  if (is_active && is_loader_at_work() && detail::is_in_loader(caller)) update_modules();
  if (doing() == activity::checking) check_call(*control(), event, bytes, caller);
  return next.malloc != nullptr;
}

bool is_only(activity task) noexcept { return doing() == task && !is_loader_at_work(); }

template <class Call>
[[gnu::noinline]] void* allocate_slow(family from, std::size_t bytes, std::size_t alignment,
                                      const void* caller, Call call) noexcept {
  void* block = prepare_for(heap_event::allocation, bytes, caller) ? call() : nullptr;
  if (is_sized(from)) note_allocation(block, bytes, alignment, caller);
  if (doing() == activity::trying_out_new) note_trial(block);
  return block;
}

template <class Call>
void* allocate(family from, std::size_t bytes, std::size_t alignment, const void* caller,
               Call call) noexcept {
  if (is_only(activity::capping)) return call();
  if (!is_only(activity::checking)) return allocate_slow(from, bytes, alignment, caller, call);
  check_call(*control(), heap_event::allocation, bytes, caller);
  return call();
}

void* allocate_aligned(family from, std::size_t bytes, std::size_t alignment,
                       const void* caller) noexcept {
  // memalign rounds a bad alignment up.
  const std::size_t given = std::size_t{1} << std::min(detail::ceil_log2(alignment), 62U);
  return allocate(from, bytes, given, caller, [=] { return next.memalign(alignment, bytes); });
}

void deallocate(family from, void* block, const void* caller) noexcept {
  if (block == nullptr) return;
  if (is_only(activity::capping)) return next.free(block);
  if (is_only(activity::checking)) {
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
    // An exception takes more stack than a fiber may have.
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

// The C library's calls realloc, but mimalloc has one of its own.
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

HARDCAP_DETAIL_REPLACEMENT heap_figures<int> mallinfo() noexcept {
  ensure_started();
  return next.mallinfo();
}

HARDCAP_DETAIL_REPLACEMENT heap_figures<std::size_t> mallinfo2() noexcept {
  ensure_started();
  return next.mallinfo2();
}

}  // extern "C"

}  // namespace hardcap::tool

HARDCAP_DETAIL_OPERATORS(hardcap::tool::recorded_new, new, delete)
HARDCAP_DETAIL_OPERATORS(hardcap::tool::recorded_new, new[], delete[])
