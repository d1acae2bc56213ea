// The resource that a HARDCAP_GLOBAL_* macro creates, and the functions through which the replaced
// `new` and `delete` call it.
//
// The first allocation may come before any static constructor, and the last free after every
// destructor. So the resource is constructed on first use, in static storage, and never destroyed.
#pragma once

#include <hardcap/global_new/fast_path.hpp>
#include <hardcap/global_new/heap_record.hpp>
#include <hardcap/global_new/heap_storage.hpp>
#include <hardcap/guard/scopes.hpp>
#include <hardcap/guard/system_resource.hpp>

namespace hardcap::detail {

// Checks the request against this thread's scopes and then passes it to the heap. A refusal goes to
// the failure handler and is reported as configured, but nothing is thrown.
void* attempt_globally(resource& heap, request& wanted) noexcept;

// The new-handler loop of [new.delete.single]. Returns null if there is no new-handler, or if the
// request is a violation, which freeing memory would not cure.
[[gnu::always_inline]] inline void* attempt_with_new_handler(resource& heap, request& wanted) {
  for (;;) {
    if (void* block = attempt_globally(heap, wanted)) return block;
    const std::new_handler handler = std::get_new_handler();
    if (handler == nullptr || wanted.outcome.is_violation()) return nullptr;
    handler();
  }
}

// The preparation step of HARDCAP_GLOBAL_NEW, which needs none. Compare find_next_malloc.
struct no_preparation {
  static constexpr bool replaces_malloc = false;
  static void prepare() noexcept {}
};

// Default-constructs the resource for the macros that take a type. If that is impossible it returns
// a stand-in, so that the static_assert is the only error.
template <class Resource>
auto default_heap() {
  static_assert(std::is_default_constructible_v<Resource>,
                "hardcap: this macro takes a resource that owns its storage. For one that takes "
                "arguments, use HARDCAP_GLOBAL_NEW_FROM or HARDCAP_GLOBAL_MALLOC_FROM.");
  return std::conditional_t<std::is_default_constructible_v<Resource>, Resource, system_resource>();
}

// The global heap of type `Resource`. `Tag` is a class that the macro defines in the user's file:
//
//   record()         returns the heap_record.
//   prepare()        runs just before the heap is constructed.
//   make()           evaluates the user's expression, and returns the resource.
//   replaces_malloc  says whether the macro replaces malloc too.
template <class Resource, class Tag>
class global_heap {
  static_assert(std::is_base_of_v<resource, Resource>,
                "hardcap: the global heap must be a hardcap resource");

  using fast = fast_path<heap_of<Resource>, Tag>;

 public:
  // Returns the heap, and constructs it first if needed. Returns null if this thread is in the
  // middle of constructing it.
  static Resource* find() noexcept {
    const bool is_built =
        Tag::record().is_built() || Tag::record().build_once({&build, Tag::replaces_malloc});
    return HARDCAP_DETAIL_LIKELY(is_built) ? &instance() : nullptr;
  }

  // find() for the slow path of a replaced function. It also records that a call has arrived, which
  // proves that nothing has taken the function over, and prepares this thread's fast path.
  static Resource* find_for_call() noexcept {
    Resource* heap = find();
    if (heap == nullptr) return nullptr;
    Tag::record().note_call();
    fast::prepare(access::heap(*heap));
    return heap;
  }

  // Runs as an early constructor of the module that has the macro.
  static void start() noexcept {
    get();
    Tag::record().start();
  }

  // Like find(), but aborts instead of returning null.
  static Resource& get() noexcept {
    Resource* heap = find();
    if (heap == nullptr)
      abort_with(wording("E96", "the global heap was used by its own constructor."));
    return *heap;
  }

  // The three fast paths, which serve only a thread that is in no scope. Null or false means "take
  // the slow path".
  HARDCAP_DETAIL_INLINE static void* allocate_fast(std::size_t bytes,
                                                   std::size_t alignment) noexcept {
    return fast::allocate(instance(), bytes, alignment);
  }
  HARDCAP_DETAIL_INLINE static bool deallocate_fast(void* pointer) noexcept {
    return fast::deallocate(instance(), pointer);
  }
  static void* allocate_zeroed(std::size_t bytes) noexcept {
    if (!Tag::record().is_in_use_without_scope()) return nullptr;
    return access::allocate_zeroed(instance(), bytes);
  }

  // The throwing forms of `new`. `caller` is the operator's return address, for reports.
  [[gnu::always_inline]] static void* new_or_raise(std::size_t bytes, std::size_t alignment,
                                                   const void* caller) {
    void* block = allocate_fast(bytes, at_least_default(alignment));
    return HARDCAP_DETAIL_LIKELY(block != nullptr) ? block : new_slow(bytes, alignment, caller);
  }

  // The nothrow forms of `new`. They must not let a new-handler's exception out.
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

  // All forms of `delete`.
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

  // Constructs the heap. heap_record::build_once() calls it exactly once.
  static resource& build() noexcept {
    Tag::prepare();
    auto* heap = ::new (storage_.reserve()) Resource(Tag::make());
    access::heap(*heap).assume_zeroed({heap, sizeof(Resource)});
    fast::install(access::heap(*heap));
    return *heap;
  }

  static Resource& instance() noexcept {
    return *std::launder(static_cast<Resource*>(storage_.address()));
  }

  // This has no constructor, so it lies in .bss and is usable before any static constructor has
  // run.
  static inline heap_storage<sizeof(Resource), alignof(Resource)> storage_;
};

}  // namespace hardcap::detail
