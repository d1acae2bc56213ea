#include "call_sites.hpp"

#include "known_modules.hpp"
#include "report/located/stacks.hpp"
#include "tool/common/growing_map.hpp"

namespace hardcap::tool {
namespace {

struct site_entry {
  // The hash of a stack and of all else that tells sites apart.
  void* address;
  call_site* site;
};

// Guarded by the process lock.
class site_table {
 public:
  site_table() = default;
  explicit site_table(detail::memory_range room) noexcept
      : room_{static_cast<char*>(room.start)}, room_left_{room.bytes}, may_grow_{false} {}

  call_site* find(const call_stack& stack, const counted_call& call) noexcept {
    if (std::exchange(generation_, module_generation()) != module_generation())
      unmap_slots(std::exchange(by_addresses_, {}));
    const site_entry* entry = by_addresses_.find(key_of(stack.hash, call));
    return entry != nullptr ? entry->site : nullptr;
  }

  call_site* find_or_add(const call_stack& stack, const counted_call& call) noexcept {
    if (call_site* known = find(stack, call)) return known;
    if (!make_room(by_addresses_) || !make_room(by_frames_)) return nullptr;
    // Off the stack, which may be a fiber's.
    static std::array<packed_frame, call_site::most_frames> frames{};
    frames[0] = {};
    const std::size_t count =
        std::max<std::size_t>(pack_frames(stack.addresses, stack.depth, frames.data()), 1);
    void* key = key_of(hash_of(frames.data(), count * sizeof frames[0]), call);
    const site_entry* earlier = by_frames_.find(key);
    call_site* site = earlier != nullptr ? earlier->site : add(frames.data(), count, call);
    if (site == nullptr) return nullptr;
    if (earlier == nullptr) by_frames_.insert({key, site});
    by_addresses_.insert({key_of(stack.hash, call), site});
    return site;
  }

 private:
  static std::uint64_t hash_of(const void* bytes, std::size_t count) noexcept {
    return std::hash<std::string_view>{}({static_cast<const char*>(bytes), count});
  }

  // Its own, unless there are too many.
  const thread_name& name_for(const thread_name& thread) noexcept {
    for (std::size_t at = hash_of(thread.data(), thread.size());; ++at) {
      thread_name& slot = names_[at % names_.size()];
      if (slot == thread) return slot;
      if (slot[0] != '\0') continue;
      if (name_count_ == most_thread_names) return other_threads;
      ++name_count_;
      return slot = thread;
    }
  }

  void* key_of(std::uint64_t stack_hash, const counted_call& call) noexcept {
    const std::uint64_t key = stack_hash +
                              hash_of(name_for(call.thread).data(), sizeof(thread_name)) +
                              2 * static_cast<std::uint64_t>(call.what);
    return detail::pointer_at(key | 1U);
  }

  // The pieces of memory double in size, since a program that calls mlockall pins each one whole.
  call_site* add(const packed_frame* frames, std::size_t count, const counted_call& call) noexcept {
    const std::size_t bytes = sizeof(call_site) + count * sizeof(packed_frame);
    if (room_left_ < bytes) {
      if (!may_grow_) return nullptr;
      piece_bytes_ = std::clamp<std::size_t>(2 * piece_bytes_, 1 << 16, 1 << 24);
      room_ = static_cast<char*>(ask_for_memory(piece_bytes_));
      room_left_ = room_ != nullptr ? piece_bytes_ : 0;
      if (room_ == nullptr) return nullptr;
    }
    auto* site =
        ::new (room_) call_site{0, call.what, name_for(call.thread), nanoseconds_now(), 0, 0};
    std::copy_n(frames, count, site->frames());
    detail::compiler_barrier();
    site->frame_count = static_cast<std::uint32_t>(count);
    room_ += bytes;
    room_left_ -= bytes;
    return site;
  }

  // Addresses hold only until a module is unloaded. Packed frames hold for good, so a plug-in that
  // is loaded again gets its old sites.
  detail::address_map<site_entry> by_addresses_;
  detail::address_map<site_entry> by_frames_;
  std::uint32_t generation_ = 0;
  char* room_ = nullptr;
  std::size_t room_left_ = 0;
  bool may_grow_ = true;
  std::size_t piece_bytes_ = 0;
  static inline std::array<thread_name, 2 * most_thread_names> names_{};
  static inline std::size_t name_count_ = 0;
};

site_table sites;

// So that fibers, whose stacks all break off at one place, take no lock. Relaxed: it publishes
// nothing.
std::atomic<std::uintptr_t> last_break{0};

bool count(call_site* site, const counted_call& call) noexcept {
  if (site == nullptr) return false;
  site->count += call.count;
  site->bytes += call.bytes;
  return true;
}

void leave_parents_sites(const process_lock& held) noexcept {
  if (held && !std::exchange(process_lock::has_own_results(), true)) sites = {};
}

}  // namespace

void keep_sites_in(detail::memory_range room) noexcept { sites = site_table{room}; }

void count_at_site(const process_lock& held, const call_stack& stack,
                   const counted_call& call) noexcept {
  if (!held || !count(sites.find_or_add(stack, call), call))
    control()->calls_without_site.fetch_add(call.count, std::memory_order_relaxed);
}

bool count_at_known_site(const call_stack& stack, const counted_call& call) noexcept {
  const process_lock held;
  leave_parents_sites(held);
  return held && count(sites.find(stack, call), call);
}

bool is_known_break(std::uintptr_t address) noexcept {
  return last_break.load(std::memory_order_relaxed) == address ||
         count_at_known_site({nullptr, 0, 0, detail::hash_with_frame(0, address)},
                             {call_site::kind::broken_stack, {}, 0});
}

void count_at_site(const call_stack& stack, const counted_call& call) noexcept {
  const process_lock held;
  leave_parents_sites(held);
  count_at_site(held, stack, call);
}

void note_frame(call_site::kind what, std::uintptr_t address) noexcept {
  count_at_site({&address, 1, 1, detail::hash_with_frame(0, address)}, {what, {}, 0});
  if (what == call_site::kind::broken_stack) last_break.store(address, std::memory_order_relaxed);
}

}  // namespace hardcap::tool
