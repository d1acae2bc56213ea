#include "stack_counts.hpp"

#include "known_modules.hpp"
#include "report/located/stacks.hpp"
#include "tool/common/growing_map.hpp"

namespace hardcap::tool {
namespace {

struct stack_entry {
  // The hash of a stack and of all else that sets its count apart.
  void* address;
  counted_stack* counted;
};

// Guarded by the process lock.
class stack_counts {
 public:
  stack_counts() = default;
  explicit stack_counts(detail::memory_range room) noexcept
      : room_{static_cast<char*>(room.start)}, room_left_{room.bytes} {}

  counted_stack* find(const call_stack& stack, const counted_call& call) noexcept {
    if (std::exchange(generation_, module_generation()) != module_generation())
      unmap_slots(std::exchange(by_addresses_, {}));
    const stack_entry* entry = by_addresses_.find(key_of(stack.hash, call));
    return entry != nullptr ? entry->counted : nullptr;
  }

  counted_stack* find_or_add(const call_stack& stack, const counted_call& call) noexcept {
    if (counted_stack* known = find(stack, call)) return known;
    if (!make_room(by_addresses_) || !make_room(by_frames_)) return nullptr;
    // Off the stack, which may be a fiber's.
    static std::array<packed_frame, counted_stack::most_frames> frames{};
    frames[0] = {};
    const std::size_t count =
        std::max<std::size_t>(pack_frames(stack.addresses, stack.depth, frames.data()), 1);
    void* key = key_of(hash_of(frames.data(), count * sizeof frames[0]), call);
    const stack_entry* earlier = by_frames_.find(key);
    counted_stack* counted =
        earlier != nullptr ? earlier->counted : add(frames.data(), count, call);
    if (counted == nullptr) return nullptr;
    if (earlier == nullptr) by_frames_.insert({key, counted});
    by_addresses_.insert({key_of(stack.hash, call), counted});
    return counted;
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
  counted_stack* add(const packed_frame* frames, std::size_t count,
                     const counted_call& call) noexcept {
    const std::size_t bytes = sizeof(counted_stack) + count * sizeof(packed_frame);
    if (room_left_ < bytes) {
      piece_bytes_ = std::clamp<std::size_t>(2 * piece_bytes_, 1 << 16, 1 << 24);
      room_ = static_cast<char*>(ask_for_memory(piece_bytes_));
      room_left_ = room_ != nullptr ? piece_bytes_ : 0;
      if (room_ == nullptr) return nullptr;
    }
    auto* counted =
        ::new (room_) counted_stack{0, call.what, name_for(call.thread), nanoseconds_now(), 0, 0};
    std::copy_n(frames, count, counted->frames());
    detail::compiler_barrier();
    counted->frame_count = static_cast<std::uint32_t>(count);
    room_ += bytes;
    room_left_ -= bytes;
    return counted;
  }

  // Addresses hold only until a module is unloaded. Packed frames hold for good, so a plug-in that
  // is loaded again gets its old counts.
  detail::address_map<stack_entry> by_addresses_;
  detail::address_map<stack_entry> by_frames_;
  std::uint32_t generation_ = 0;
  char* room_ = nullptr;
  std::size_t room_left_ = 0;
  std::size_t piece_bytes_ = 0;
  static inline std::array<thread_name, 2 * most_thread_names> names_{};
  static inline std::size_t name_count_ = 0;
};

stack_counts counts;

// So that fibers, whose stacks all break off at one place, take no lock. Relaxed: it publishes
// nothing.
std::atomic<std::uintptr_t> last_break{0};

bool count(counted_stack* counted, const counted_call& call) noexcept {
  if (counted == nullptr) return false;
  counted->count += call.count;
  counted->bytes += call.bytes;
  return true;
}

// A child leaves the maps of its parent's counts mapped, since they may be half updated.
void start_anew_in_a_child(const process_lock& held) noexcept {
  if (held && !std::exchange(process_lock::has_own_results(), true)) counts = {};
}

}  // namespace

void keep_stacks_in(detail::memory_range room) noexcept { counts = stack_counts{room}; }

void count_call(const process_lock& held, const call_stack& stack,
                const counted_call& call) noexcept {
  if (held && count(counts.find_or_add(stack, call), call)) return;
  control()->calls_without_stack.fetch_add(call.count, std::memory_order_relaxed);
  control()->bytes_without_stack.fetch_add(call.bytes, std::memory_order_relaxed);
}

bool count_known_stray(const call_stack& stack, const counted_call& call) noexcept {
  const process_lock held;
  start_anew_in_a_child(held);
  return held && count(counts.find(stack, call), call);
}

bool is_known_break(std::uintptr_t address) noexcept {
  return last_break.load(std::memory_order_relaxed) == address ||
         count_known_stray({nullptr, 0, 0, detail::hash_with_frame(0, address)},
                           {counted_stack::kind::broken_stack, {}, 0});
}

void count_stray(const call_stack& stack, const counted_call& call) noexcept {
  const process_lock held;
  start_anew_in_a_child(held);
  count_call(held, stack, call);
}

void note_frame(counted_stack::kind what, std::uintptr_t address) noexcept {
  count_stray({&address, 1, 1, detail::hash_with_frame(0, address)}, {what, {}, 0});
  if (what == counted_stack::kind::broken_stack)
    last_break.store(address, std::memory_order_relaxed);
}

}  // namespace hardcap::tool
