#include "stack_counts.hpp"

#include "known_modules.hpp"
#include "report/located/stacks.hpp"
#include "tool/common/growing_map.hpp"

namespace hardcap::tool {
namespace {

struct stack_entry {
  // The key, which address_map requires to have this name and type. It is no address, but a hash of
  // the stack, the thread's name and the kind of call.
  void* address;
  counted_stack* counted;
};

// Finds and creates the entries in shared memory. Guarded by the recorder mutex.
class stack_counts {
 public:
  stack_counts() = default;
  explicit stack_counts(detail::memory_range room) noexcept
      : room_{static_cast<char*>(room.start)}, room_left_{room.bytes} {}

  counted_stack* find(const call_stack& stack, const counted_call& call) noexcept {
    if (std::exchange(generation_, module_generation()) != module_generation())
      unmap_storage(std::exchange(by_addresses_, {}));
    const stack_entry* entry = by_addresses_.find(key_of(stack.hash, call));
    return entry != nullptr ? entry->counted : nullptr;
  }

  counted_stack* find_or_add(const call_stack& stack, const counted_call& call) noexcept {
    if (counted_stack* known = find(stack, call)) return known;
    if (!make_room(by_addresses_) || !make_room(by_frames_)) return nullptr;
    // Static, to keep it off the stack, which may be a fiber's.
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

  // Returns the name to count a thread under: its own, or `other_threads` once there are too many.
  const thread_name& name_for(const thread_name& thread) noexcept {
    for (std::size_t at = hash_of(thread.data(), thread.size());; ++at) {
      thread_name& stored = names_[at % names_.size()];
      if (stored == thread) return stored;
      if (stored[0] != '\0') continue;
      if (name_count_ == most_thread_names) return other_threads;
      ++name_count_;
      return stored = thread;
    }
  }

  void* key_of(std::uint64_t stack_hash, const counted_call& call) noexcept {
    const std::uint64_t key = stack_hash +
                              hash_of(name_for(call.thread).data(), sizeof(thread_name)) +
                              2 * static_cast<std::uint64_t>(call.what);
    // A null key would mean an empty place in the map.
    return detail::pointer_at(key | 1U);
  }

  // Appends an entry, or returns null if there is no memory. The pieces of shared memory start
  // small and double in size, because a program that calls mlockall pins the whole of each piece.
  counted_stack* add(const packed_frame* frames, std::size_t count,
                     const counted_call& call) noexcept {
    const std::size_t bytes = sizeof(counted_stack) + count * sizeof(packed_frame);
    if (room_left_ < bytes) {
      piece_bytes_ = std::clamp<std::size_t>(2 * piece_bytes_, 1 << 16, 1 << 24);
      room_ = static_cast<char*>(request_shared_memory(piece_bytes_));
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

  // Two indexes of the same entries. The hash of the return addresses is quick to get, but valid
  // only until a module is unloaded. The hash of the packed frames is always valid, so a plug-in
  // that is loaded again finds its old entries.
  detail::address_map<stack_entry> by_addresses_;
  detail::address_map<stack_entry> by_frames_;
  std::uint32_t generation_ = 0;
  char* room_ = nullptr;
  std::size_t room_left_ = 0;
  std::size_t piece_bytes_ = 0;
  // A hash set of the thread names seen so far.
  static inline std::array<thread_name, 2 * most_thread_names> names_{};
  static inline std::size_t name_count_ = 0;
};

stack_counts counts;

// The return address at which unwinding last failed. The stacks of fibers all end at one such
// address, and this saves them from acquiring the mutex. Relaxed: it publishes no other data.
std::atomic<std::uintptr_t> last_unwind_failure{0};

bool count(counted_stack* counted, const counted_call& call) noexcept {
  if (counted == nullptr) return false;
  counted->count += call.count;
  counted->bytes += call.bytes;
  return true;
}

// Gives the child of a fork counts of its own. It leaks the inherited hash tables, which may be
// half updated and so cannot safely be unmapped.
void start_anew_in_a_child(const mutex_guard& held) noexcept {
  if (held && !std::exchange(mutex_guard::has_own_results(), true)) counts = {};
}

}  // namespace

void keep_stacks_in(detail::memory_range room) noexcept { counts = stack_counts{room}; }

void count_call(const mutex_guard& held, const call_stack& stack,
                const counted_call& call) noexcept {
  if (held && count(counts.find_or_add(stack, call), call)) return;
  control()->calls_without_stack.fetch_add(call.count, std::memory_order_relaxed);
  control()->bytes_without_stack.fetch_add(call.bytes, std::memory_order_relaxed);
}

bool count_known_stray(const call_stack& stack, const counted_call& call) noexcept {
  const mutex_guard held;
  start_anew_in_a_child(held);
  return held && count(counts.find(stack, call), call);
}

bool is_known_unwind_failure(std::uintptr_t address) noexcept {
  return last_unwind_failure.load(std::memory_order_relaxed) == address ||
         count_known_stray({nullptr, 0, 0, detail::hash_with_frame(0, address)},
                           {counted_stack::kind::broken_stack, {}, 0});
}

void count_stray(const call_stack& stack, const counted_call& call) noexcept {
  const mutex_guard held;
  start_anew_in_a_child(held);
  count_call(held, stack, call);
}

void note_frame(counted_stack::kind what, std::uintptr_t address) noexcept {
  count_stray({&address, 1, 1, detail::hash_with_frame(0, address)}, {what, {}, 0});
  if (what == counted_stack::kind::broken_stack)
    last_unwind_failure.store(address, std::memory_order_relaxed);
}

}  // namespace hardcap::tool
