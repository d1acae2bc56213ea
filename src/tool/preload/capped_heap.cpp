// The heap of `hardcap run`: a general heap of the size of the cap, which takes the place of the
// next malloc family. Each process has its own, and reports its peak and its refusals in the
// control page.
#include <climits>

#include <hardcap/general.hpp>
#include <hardcap/global_malloc/functions.hpp>
#include <hardcap/global_malloc/tuning.hpp>
#include <hardcap/platform/forks.hpp>

#include "known_modules.hpp"
#include "next_functions.hpp"
#include "recorder_mutex.hpp"
#include "start_up.hpp"
#include "unwinder.hpp"

namespace hardcap::tool {
namespace {

using detail::access;
using detail::process_event;

// The malloc family that the capped heap has replaced. Blocks that were allocated before the heap
// existed, such as the loader's, still go back to it.
next_functions displaced;

// Sends the report and the call stack of a refusal to the command. The command prints them, because
// the program may have closed or redirected its own standard error. Needs a scratch stack.
void explain_refusal(const detail::request& wanted) noexcept {
  report(incident_of(wanted), detail::backtrace_mode::none);
  refusal_stack refused{detail::thread_label::of_this_thread(), 0, {}};
  std::array<std::uintptr_t, std::tuple_size_v<decltype(refused.frames)>> addresses{};
  call_stack stack{addresses.data(), addresses.size()};
  capture_stack(stack, nullptr);
  if (const mutex_guard held; held)
    refused.frame_count = static_cast<std::uint32_t>(
        pack_frames(addresses.data(), stack.depth, refused.frames.data()));
  send_request(request_kind::refusal, wanted.bytes,
               {{reinterpret_cast<const char*>(&refused), sizeof refused}});
}

// The capped heap for one policy. Its static functions are the interface on which
// detail::malloc_call builds the malloc family.
template <class Policy>
class capped {
 public:
  static void install(const control_page& run) noexcept {
    void* memory = detail::map_zeroed(run.cap_bytes);
    if (memory == nullptr)
      exit_as_uncappable({"the system refuses that much memory. Lower --cap, or raise ulimit -v."});
    ::new (storage_.data()) resource_type{memory, run.cap_bytes};
    access::heap(heap()).assume_zeroed({memory, run.cap_bytes});
    if (run.prefaults) heap().prefault();
    if (run.pins_pages && heap().mlock())
      exit_as_uncappable({"--mlock failed. Raise `ulimit -l` above the cap."});
    detail::watch_forks<&notify_heap>();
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
  static void notify_heap(process_event event) noexcept { access::notify(heap(), event); }

  // Publishes the heap's peak. Called after each allocation that may have gone beyond the thread
  // cache, so that the figure is current even if the process crashes.
  static void note_peak() noexcept {
    detail::raise_to(control()->peak_bytes, std::uint64_t{peak_footprint(access::heap(heap()))});
  }

  // Publishes the peak, counts a refusal if `block` is null, and returns `block`. Only the first
  // refusal of the whole run is explained.
  static void* accounted(const detail::request& wanted, void* block) noexcept {
    note_peak();
    // Relaxed: the counter only counts and picks the first refusal, and publishes no other data.
    if (block != nullptr || control()->refusals.fetch_add(1, std::memory_order_relaxed) != 0)
      return block;
    on_scratch_stack([&wanted] { explain_refusal(wanted); });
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
    next.mallinfo = []() noexcept { return detail::heap_info<mallinfo_layout<int>>(heap()); };
    next.mallinfo2 = []() noexcept {
      return detail::heap_info<mallinfo_layout<std::size_t>>(heap());
    };
  }

  alignas(resource_type) static inline std::array<unsigned char, sizeof(resource_type)> storage_;
};

}  // namespace

void install_capped_heap() noexcept {
  const control_page& run = *control();
  if (run.policy == heap_policy::thread_safe) return capped<thread_safe>::install(run);
  capped<thread_cached<>>::install(run);
}

// The recorder is linked with --wrap=write, so its copy of the hardcap library calls this in place
// of write(). That copy writes only reports, of a refusal or of a bad free, and this sends them to
// the command.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" [[gnu::used]] ssize_t __wrap_write(int /*file*/, const char* text,
                                              std::size_t bytes) noexcept {
  const std::size_t sent = std::min<std::size_t>(bytes, PATH_MAX);
  send_request(request_kind::message, 0, {{text, sent}});
  return static_cast<ssize_t>(sent);
}

}  // namespace hardcap::tool
