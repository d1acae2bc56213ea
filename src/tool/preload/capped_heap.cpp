#include "capped_heap.hpp"

#include <hardcap/general.hpp>
#include <hardcap/global_malloc/functions.hpp>

#include "core/forks.hpp"
#include "core/report/backtraces.hpp"
#include "next_functions.hpp"

namespace hardcap::tool {
namespace {

using detail::access;
using detail::process_event;

alignas(general_resource) std::array<unsigned char, sizeof(general_resource)> storage;
// What the loader allocated before the heap existed goes back to these.
next_functions displaced;

general_resource& heap() noexcept {
  return *std::launder(reinterpret_cast<general_resource*>(storage.data()));
}

// After each call that may have gone beyond a thread's cache, so that a crash loses nothing.
void* accounted(const detail::request& wanted, void* block) noexcept {
  control_page& run = *control();
  detail::raise_to(run.peak_bytes, std::uint64_t{access::heap(heap()).peak_footprint()});
  // Relaxed: it only counts, and elects.
  if (block != nullptr || run.refusals.fetch_add(1, std::memory_order_relaxed) != 0) return block;
  detail::print_line(describe(wanted));
  detail::print_backtrace({"refused allocation", wanted.bytes});
  return nullptr;
}

struct capped {
  [[gnu::noinline]] static void* allocate_slowly(std::size_t bytes,
                                                 std::size_t alignment) noexcept {
    detail::request wanted{bytes, alignment};
    return accounted(wanted, access::attempt(heap(), wanted));
  }
  static void* allocate(std::size_t bytes, std::size_t alignment, const void* /*caller*/) noexcept {
    void* block = access::allocate_quickly(heap(), bytes, alignment);
    return block != nullptr ? block : allocate_slowly(bytes, alignment);
  }
  static void* reallocate(void* block, std::size_t bytes, const void* /*caller*/) noexcept {
    if (!access::heap(heap()).owns(block)) return displaced.realloc(block, bytes);
    detail::request wanted{bytes, detail::default_alignment};
    return accounted(wanted, detail::attempt_realloc(heap(), block, wanted));
  }
  static void deallocate(void* block, const void* /*caller*/) noexcept {
    if (!access::heap(heap()).owns(block)) return displaced.free(block);
    access::heap(heap()).deallocate(block, 0, 0);
  }
  static std::size_t usable_size(void* block) noexcept {
    return access::heap(heap()).owns(block) ? heap().usable_size(block)
                                            : displaced.malloc_usable_size(block);
  }
};

constexpr detail::malloc_call<capped> call{nullptr};

void tell_heap(process_event event) noexcept { access::notify(heap(), event); }

[[noreturn]] void give_up(const char* why) noexcept {
  tell(request_kind::blind_spot, 0, {why});
  _exit(125);
}

}  // namespace

void install_capped_heap(control_page& run) noexcept {
  void* memory = detail::map_zeroed(run.cap_bytes);
  if (memory == nullptr)
    give_up("the system refuses that much memory. Lower --cap, or raise `ulimit -v`.");
  ::new (storage.data()) general_resource{memory, run.cap_bytes};
  if (run.prefaults) heap().prefault();
  if (run.locks_pages && heap().mlock())
    give_up("--mlock failed. Raise `ulimit -l` above the cap.");
  detail::watch_forks<&tell_heap>();

  displaced = next;
  next.malloc = [](std::size_t bytes) noexcept { return call.aligned(1, bytes); };
  next.free = [](void* block) noexcept { capped::deallocate(block, nullptr); };
  next.calloc = [](std::size_t count, std::size_t size) noexcept {
    return call.zeroed(count, size);
  };
  next.realloc = [](void* block, std::size_t bytes) noexcept { return call.resized(block, bytes); };
  next.memalign = [](std::size_t to, std::size_t bytes) noexcept {
    return call.leniently_aligned(to, bytes);
  };
  next.aligned_alloc = [](std::size_t to, std::size_t bytes) noexcept {
    return call.aligned(to, bytes);
  };
  next.posix_memalign = [](void** result, std::size_t to, std::size_t bytes) noexcept {
    return call.posix_aligned(result, to, bytes);
  };
  next.malloc_usable_size = &capped::usable_size;
}

}  // namespace hardcap::tool
