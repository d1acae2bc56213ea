// The heap of `hardcap run`.
#include <climits>

#include <hardcap/general.hpp>
#include <hardcap/global_malloc/functions.hpp>
#include <hardcap/global_malloc/tuning.hpp>
#include <hardcap/platform/forks.hpp>

#include "known_modules.hpp"
#include "next_functions.hpp"
#include "process_lock.hpp"
#include "start_up.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {
namespace {

using detail::access;
using detail::process_event;

// What the loader allocated before the heap existed goes back to these.
next_functions displaced;

// The tool has the command's standard error, which the program may have closed or reused.
void explain_refusal(const detail::request& wanted) noexcept {
  report(incident_of(wanted), detail::sequel::nothing);
  refusal_stack refused{detail::thread_label::of_this_thread(), 0, {}};
  std::array<std::uintptr_t, std::tuple_size_v<decltype(refused.frames)>> addresses{};
  call_stack stack{addresses.data(), addresses.size()};
  take_stack(stack, nullptr);
  if (const process_lock held; held)
    refused.frame_count = static_cast<std::uint32_t>(
        pack_frames(addresses.data(), stack.depth, refused.frames.data()));
  tell(request_kind::refusal, wanted.bytes,
       {{reinterpret_cast<const char*>(&refused), sizeof refused}});
}

// The source of a malloc_call.
template <class Policy>
class capped {
 public:
  static void install(const control_page& run) noexcept {
    void* memory = detail::map_zeroed(run.cap_bytes);
    if (memory == nullptr)
      refuse_to_run({"the system refuses that much memory. Lower --cap, or raise ulimit -v."});
    ::new (storage_.data()) resource_type{memory, run.cap_bytes};
    access::heap(heap()).assume_zeroed({memory, run.cap_bytes});
    if (run.prefaults) heap().prefault();
    if (run.locks_pages && heap().mlock())
      refuse_to_run({"--mlock failed. Raise `ulimit -l` above the cap."});
    detail::watch_forks<&tell_heap>();
    replace_next_functions();
  }

  [[gnu::always_inline]] static void* allocate_fast(std::size_t bytes,
                                                    std::size_t alignment) noexcept {
    return access::heap(heap()).allocate_fast(bytes, alignment);
  }
  [[gnu::always_inline]] static bool deallocate_fast(void* block) noexcept {
    return access::heap(heap()).deallocate_fast(block);
  }
  static void* allocate_zeroed(std::size_t bytes) noexcept {
    void* block = access::heap(heap()).allocate_zeroed(bytes);
    if (block != nullptr) note_peak();
    return block;
  }
  static void* allocate(std::size_t bytes, std::size_t alignment, const void* /*caller*/) noexcept {
    detail::request wanted{bytes, alignment};
    return accounted(wanted, access::attempt(heap(), wanted));
  }
  static void* reallocate(void* block, std::size_t bytes, const void* /*caller*/) noexcept {
    if (!heap().owns(block)) return displaced.realloc(block, bytes);
    detail::request wanted{bytes, detail::default_alignment};
    return accounted(wanted, detail::attempt_realloc(heap(), block, wanted));
  }
  static void deallocate(void* block, const void* caller) noexcept {
    if (!heap().owns(block)) return displaced.free(block);
    access::release(heap(), block, 0, 0, caller);
  }
  static std::size_t usable_size(void* block) noexcept {
    return heap().owns(block) ? heap().usable_size(block) : displaced.malloc_usable_size(block);
  }

 private:
  using resource_type = basic_general_resource<Policy>;

  static resource_type& heap() noexcept {
    return *std::launder(reinterpret_cast<resource_type*>(storage_.data()));
  }
  static void tell_heap(process_event event) noexcept { access::notify(heap(), event); }

  // After each call that may have gone beyond a thread's cache, so that a crash loses nothing.
  static void note_peak() noexcept {
    detail::raise_to(control()->peak_bytes, std::uint64_t{peak_footprint(access::heap(heap()))});
  }

  static void* accounted(const detail::request& wanted, void* block) noexcept {
    note_peak();
    // Relaxed: it only counts, and elects.
    if (block != nullptr || control()->refusals.fetch_add(1, std::memory_order_relaxed) != 0)
      return block;
    on_side_stack([&wanted] { explain_refusal(wanted); });
    return nullptr;
  }

  static void replace_next_functions() noexcept {
    static constexpr detail::malloc_call<capped> call{nullptr};
    displaced = next;
    next.malloc = [](std::size_t bytes) noexcept { return call.plain(bytes); };
    next.free = [](void* block) noexcept { call.release(block); };
    next.calloc = [](std::size_t count, std::size_t size) noexcept {
      return call.zeroed(count, size);
    };
    next.realloc = [](void* block, std::size_t bytes) noexcept {
      return call.resized(block, bytes);
    };
    next.memalign = [](std::size_t to, std::size_t bytes) noexcept {
      return call.leniently_aligned(to, bytes);
    };
    next.aligned_alloc = [](std::size_t to, std::size_t bytes) noexcept {
      return call.aligned(to, bytes);
    };
    next.posix_memalign = [](void** result, std::size_t to, std::size_t bytes) noexcept {
      return call.posix_aligned(result, to, bytes);
    };
    next.malloc_usable_size = [](void* block) noexcept { return usable_size(block); };
    next.mallinfo = []() noexcept { return detail::heap_info<heap_figures<int>>(heap()); };
    next.mallinfo2 = []() noexcept { return detail::heap_info<heap_figures<std::size_t>>(heap()); };
  }

  alignas(resource_type) static inline std::array<unsigned char, sizeof(resource_type)> storage_;
};

}  // namespace

void install_capped_heap() noexcept {
  const control_page& run = *control();
  if (run.policy == heap_policy::thread_safe) return capped<thread_safe>::install(run);
  capped<thread_cached<>>::install(run);
}

// The linker sends this copy of hardcap here, which writes nothing but messages: that of a refusal,
// or of a bad free.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" [[gnu::used]] ssize_t __wrap_write(int /*file*/, const char* text,
                                              std::size_t bytes) noexcept {
  const std::size_t sent = std::min<std::size_t>(bytes, PATH_MAX);
  tell(request_kind::message, 0, {{text, sent}});
  return static_cast<ssize_t>(sent);
}

}  // namespace hardcap::tool
