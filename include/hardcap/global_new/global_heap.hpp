// The one instance behind the global macros, and the ways into it.
#pragma once

#include <hardcap/core/resource.hpp>
#include <hardcap/guard/scopes.hpp>

namespace hardcap::detail {

// Builds the heap exactly once. A function-local static would be destroyed at exit, and its guard
// cannot be re-entered.
class heap_builder {
 public:
  // Acquire pairs with the release in ensure(): the heap is complete before anyone uses it.
  bool is_done() const noexcept { return stage_.load(std::memory_order_acquire) == done; }
  // False if called from within `build`.
  bool ensure(resource& (*build)() noexcept) noexcept;

 private:
  enum stage : unsigned { not_begun, under_way, done };
  atomic_cell<unsigned> stage_{not_begun};
};

// Applies this thread's scope, then asks the heap. Announces a refusal.
void* attempt_globally(resource& heap, request& wanted) noexcept;

// Follows [new.delete.single]. Null only when there is no new-handler left to help.
inline void* attempt_with_new_handler(resource& heap, request& wanted) {
  allocation_rule* rule = this_thread().innermost_rule;
  if (rule != nullptr && rule->what == allocation_rule::kind::probe) {
    ++rule->allocations;
    return rule;
  }
  for (;;) {
    if (void* block = attempt_globally(heap, wanted)) return block;
    const std::new_handler handler = std::get_new_handler();
    if (handler == nullptr || wanted.is_violation()) return nullptr;
    handler();
  }
}

struct no_preparation {
  static void prepare() noexcept {}
};

// `Tag` is local to the file with the macro. It prepares the process before the heap is built.
template <class Resource, class Tag>
class global_heap {
  static_assert(std::is_base_of_v<resource, Resource> && std::is_default_constructible_v<Resource>,
                "hardcap: the global heap must be a hardcap resource that owns its storage");

 public:
  // Null while this thread is building the heap.
  static Resource* find() noexcept {
    return HARDCAP_DETAIL_LIKELY(builder_.is_done()) || builder_.ensure(&build) ? &instance()
                                                                                : nullptr;
  }

  static Resource& get() noexcept {
    Resource* heap = find();
    if (heap == nullptr) abort_with("hardcap: the global heap was used by its own constructor.");
    return *heap;
  }

  static void* allocate_quickly(std::size_t bytes, std::size_t alignment) noexcept {
    if (HARDCAP_DETAIL_UNLIKELY(!is_built_and_unscoped())) return nullptr;
    return access::allocate_quickly(instance(), bytes, alignment);
  }

  static void* new_or_raise(std::size_t bytes, std::size_t alignment) {
    void* block = allocate_quickly(bytes, at_least_default(alignment));
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block : new_slowly(bytes, alignment);
  }

  static void* new_or_null(std::size_t bytes, std::size_t alignment) noexcept {
    request wanted{bytes, at_least_default(alignment)};
    if (void* block = allocate_quickly(bytes, wanted.alignment)) return block;
#if defined(__cpp_exceptions)
    try {
      return attempt_with_new_handler(get(), wanted);
    } catch (...) {
      return nullptr;
    }
#else
    return attempt_with_new_handler(get(), wanted);
#endif
  }

  static void delete_block(void* pointer, std::size_t bytes, std::size_t alignment) noexcept {
    deallocate(pointer, bytes, at_least_default(alignment));
  }

  // One copy of the heap's code serves all the forms of delete.
  [[gnu::noinline]] static void deallocate(void* pointer, std::size_t bytes,
                                           std::size_t alignment) noexcept {
    if (pointer == nullptr) return;
    if (HARDCAP_DETAIL_UNLIKELY(!is_built_and_unscoped())) {
      return deallocate_slowly(pointer, bytes, alignment);
    }
    instance().deallocate(pointer, bytes, alignment);
  }

 private:
  static bool is_built_and_unscoped() noexcept {
    return builder_.is_done() && this_thread().innermost_rule == nullptr;
  }

  static constexpr std::size_t at_least_default(std::size_t alignment) noexcept {
    return std::max<std::size_t>(alignment, __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  }

  [[gnu::noinline]] static void* new_slowly(std::size_t bytes, std::size_t alignment) {
    request wanted{bytes, at_least_default(alignment)};
    void* block = attempt_with_new_handler(get(), wanted);
    if (block == nullptr) raise(wanted);
    return block;
  }

  [[gnu::noinline]] static void deallocate_slowly(void* pointer, std::size_t bytes,
                                                  std::size_t alignment) noexcept {
    scope_admits_free(pointer);
    static_cast<resource&>(get()).deallocate(pointer, bytes, alignment);
  }

  static resource& build() noexcept {
    Tag::prepare();
    return *::new (static_cast<void*>(storage_.data())) Resource;
  }

  static Resource& instance() noexcept {
    return *std::launder(reinterpret_cast<Resource*>(storage_.data()));
  }

  // Plain zero bytes: they lie in .bss and are there before any constructor runs.
  alignas(Resource) static inline std::array<unsigned char, sizeof(Resource)> storage_;
  static inline heap_builder builder_;
};

}  // namespace hardcap::detail
