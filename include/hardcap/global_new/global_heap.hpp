// The one instance behind the global macros, and the ways into it.
#pragma once

#include <hardcap/global_new/fast_path.hpp>
#include <hardcap/global_new/heap_record.hpp>
#include <hardcap/global_new/heap_storage.hpp>
#include <hardcap/guard/scopes.hpp>
#include <hardcap/guard/system_resource.hpp>

namespace hardcap::detail {

// Applies this thread's scope, then asks the heap. Announces a refusal.
void* attempt_globally(resource& heap, request& wanted) noexcept;

// Follows [new.delete.single]. Null only when there is no new-handler left to help.
[[gnu::always_inline]] inline void* attempt_with_new_handler(resource& heap, request& wanted) {
  for (;;) {
    if (void* block = attempt_globally(heap, wanted)) return block;
    const std::new_handler handler = std::get_new_handler();
    if (handler == nullptr || wanted.outcome.is_violation()) return nullptr;
    handler();
  }
}

struct no_preparation {
  static constexpr bool replaces_malloc = false;
  static void prepare() noexcept {}
};

template <class Resource>
auto default_heap() {
  static_assert(std::is_default_constructible_v<Resource>,
                "hardcap: this macro takes a resource that owns its storage. For one that takes "
                "arguments, use HARDCAP_GLOBAL_NEW_FROM or HARDCAP_GLOBAL_MALLOC_FROM.");
  return std::conditional_t<std::is_default_constructible_v<Resource>, Resource, system_resource>();
}

// `Tag` is local to the file with the macro. It has the record, prepares the process, and makes the
// heap.
template <class Resource, class Tag>
class global_heap {
  static_assert(std::is_base_of_v<resource, Resource>,
                "hardcap: the global heap must be a hardcap resource");

  using route = fast_path<heap_of<Resource>, Tag>;

 public:
  // Null while this thread is building the heap.
  static Resource* find() noexcept {
    const bool is_built =
        Tag::record().is_built() || Tag::record().build_once({&build, Tag::replaces_malloc});
    return HARDCAP_DETAIL_LIKELY(is_built) ? &instance() : nullptr;
  }

  // The same for a replaced function, whose first call shows that nothing has taken it over.
  static Resource* find_for_call() noexcept {
    Resource* heap = find();
    if (heap == nullptr) return nullptr;
    Tag::record().note_call();
    route::prepare(access::heap(*heap));
    return heap;
  }

  static void start() noexcept {
    get();
    Tag::record().start();
  }

  static Resource& get() noexcept {
    Resource* heap = find();
    if (heap == nullptr)
      abort_with(wording("E96", "the global heap was used by its own constructor."));
    return *heap;
  }

  // These three serve a call in a thread without a scope, as heap_defaults describes.
  HARDCAP_DETAIL_INLINE static void* allocate_fast(std::size_t bytes,
                                                   std::size_t alignment) noexcept {
    return route::allocate(instance(), bytes, alignment);
  }
  HARDCAP_DETAIL_INLINE static bool deallocate_fast(void* pointer) noexcept {
    return route::deallocate(instance(), pointer);
  }
  static void* allocate_zeroed(std::size_t bytes) noexcept {
    if (!Tag::record().is_in_use_without_scope()) return nullptr;
    return access::allocate_zeroed(instance(), bytes);
  }

  [[gnu::always_inline]] static void* new_or_raise(std::size_t bytes, std::size_t alignment,
                                                   const void* caller) {
    void* block = allocate_fast(bytes, at_least_default(alignment));
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block : new_slow(bytes, alignment, caller);
  }

  static void* new_or_null(std::size_t bytes, std::size_t alignment, const void* caller) noexcept {
    if (void* block = allocate_fast(bytes, at_least_default(alignment))) return block;
    request wanted{bytes, at_least_default(alignment), caller};
#if defined(__cpp_exceptions)
    try {
      return attempt_with_new_handler(get_for_call(), wanted);
    } catch (...) {
      return nullptr;
    }
#else
    return attempt_with_new_handler(get_for_call(), wanted);
#endif
  }

  [[gnu::always_inline]] static void delete_block(void* pointer, std::size_t bytes,
                                                  std::size_t alignment,
                                                  const void* caller) noexcept {
    if (!deallocate_fast(pointer))
      deallocate_slow(pointer, bytes, at_least_default(alignment), caller);
  }

  [[gnu::noinline]] static void deallocate_slow(void* pointer, std::size_t bytes,
                                                std::size_t alignment,
                                                const void* caller) noexcept {
    find_for_call();
    if (pointer == nullptr) return;
    if (may_be_in_a_scope()) scope_admits_free(pointer, caller);
    access::release(get(), pointer, bytes, alignment, caller);
  }

 private:
  static Resource& get_for_call() noexcept {
    find_for_call();
    return get();
  }

  static constexpr std::size_t at_least_default(std::size_t alignment) noexcept {
    return std::max<std::size_t>(alignment, __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  }

  [[gnu::noinline]] static void* new_slow(std::size_t bytes, std::size_t alignment,
                                          const void* caller) {
    request wanted{bytes, at_least_default(alignment), caller};
    void* block = attempt_with_new_handler(get_for_call(), wanted);
    if (block == nullptr) raise(wanted);
    return block;
  }

  static resource& build() noexcept {
    Tag::prepare();
    auto* heap = ::new (storage_.reserve()) Resource(Tag::make());
    access::heap(*heap).assume_zeroed({heap, sizeof(Resource)});
    route::install(access::heap(*heap));
    return *heap;
  }

  static Resource& instance() noexcept {
    return *std::launder(static_cast<Resource*>(storage_.address()));
  }

  // Plain zero bytes: they lie in .bss and are there before any constructor runs.
  static inline heap_storage<sizeof(Resource), alignof(Resource)> storage_;
};

}  // namespace hardcap::detail
