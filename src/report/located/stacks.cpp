// Takes stacks with libgcc's unwinder, and stores them in a stack_table.
//
// The difficulty is that a stack is taken inside an allocation, and the unwinder may itself call
// malloc while it holds its mutex. Unwinding from such a call would deadlock, so these calls are
// recognised: they get no backtrace, and the malloc replacement serves them from outside the heap.
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_LOCATED

#include <sys/auxv.h>
#include <unistd.h>
#include <unwind.h>

#include <cerrno>
#include <cstring>
#include <utility>

#include <hardcap/platform/system.hpp>
#include <hardcap/process/thread_variable.hpp>

#include "frame_names.hpp"
#include "stacks.hpp"

#if !defined(__arm__)
// NOLINTNEXTLINE(bugprone-reserved-identifier): the name in the Linux Standard Base.
extern "C" const void* _Unwind_Find_FDE(const void* address, void* bases);
#endif

namespace hardcap::detail {
namespace {

// Whether the unwinder's first search for a frame is over. Signals are blocked during that search,
// so any call of malloc in it must be libgcc's. Relaxed: libgcc's mutex orders the searches.
#if defined(__arm__)
const std::atomic<bool> has_searched{true};
#else
std::atomic<bool> has_searched{false};
#endif

// Returns whether the unwind tables are available. A static program calls malloc before it has
// registered them and after it has deregistered them, and the unwinder would crash or abort then.
[[gnu::noinline]] bool can_unwind() noexcept {
  if (!have_constructors_begun() && getauxval(AT_BASE) == 0) return false;
#if defined(__arm__)
  return true;
#else
  std::optional<signals_deferred> uninterrupted;
  if (!has_searched.load(std::memory_order_relaxed)) uninterrupted.emplace();
  std::array<void*, 8> bases{};
  if (_Unwind_Find_FDE(__builtin_return_address(0), bases.data()) == nullptr) return false;
  if (uninterrupted) has_searched.store(true, std::memory_order_relaxed);
  return true;
#endif
}

// A shared libgcc is recognised by its file name. A statically linked one has no file of its own,
// so this takes the code between two of its functions to be libgcc's. With GCC 12, that range
// includes all the code that allocates under libgcc's mutex.
bool is_in_libgcc(const void* code) noexcept {
  const std::optional<loaded_module> module = module_running(code);
  if (!module) return false;
#if !defined(__arm__)
  const auto* first = reinterpret_cast<const void*>(&_Unwind_Backtrace);
  const auto* last = reinterpret_cast<const void*>(&_Unwind_Find_FDE);
  if (module->contains(first) && module->contains(last) && address_of(first) < address_of(code) &&
      address_of(code) < address_of(last)) {
    return true;
  }
#endif
  return starts_with(module->file_name(), "libgcc_s");
}

// Collects the call addresses on this thread's stack, innermost first.
struct stack_walk {
  // backtrace() is avoided because its first call loads a library and allocates.
  void run() noexcept {
    const is_unwinding::scope unwinding{true};
    if (can_unwind()) _Unwind_Backtrace(&step, this);
  }

  static _Unwind_Reason_Code step(_Unwind_Context* context, void* argument) {
    stack_walk& self = *static_cast<stack_walk*>(argument);
    int is_interrupted = 0;
    const std::uintptr_t address = _Unwind_GetIPInfo(context, &is_interrupted);
    if (address == 0) return _URC_END_OF_STACK;
    for (std::uintptr_t& start : self.starts) {
      if (start == address) start = self.depth = 0;
    }
    self.calls[self.depth++] = address - (is_interrupted != 0 ? 0 : 1);
    return self.depth < self.most ? _URC_NO_REASON : _URC_END_OF_STACK;
  }

  std::size_t most;
  // Return addresses at which the stack should begin. When the walk meets one, it drops the frames
  // that it has collected so far, which are hardcap's own.
  std::array<std::uintptr_t, 2> starts;
  std::size_t depth = 0;
  std::array<std::uintptr_t, most_frames> calls{};
};

}  // namespace

bool is_unwinders_call(const void* caller) noexcept {
  return is_unwinding::get() &&
         (!has_searched.load(std::memory_order_relaxed) || is_in_libgcc(caller));
}

void prepare_static_unwinder() noexcept {
  const is_unwinding::scope unwinding{true};
  if (getauxval(AT_BASE) == 0) can_unwind();
}

// The header of one mapping, from which reserve() hands out memory in order.
struct alignas(known_stack) stack_table::chunk {
  static constexpr std::size_t bytes = 1 << 16;

  chunk* earlier;
  std::atomic<std::size_t> used;
};

// Every link in the table must be published with release and followed with acquire, which the
// default ordering provides. A thread that loses a race simply leaves some reserved bytes unused.
void* stack_table::reserve(std::size_t bytes) noexcept {
  for (chunk* last = chunks_;;) {
    const std::size_t start =
        last != nullptr ? last->used.fetch_add(align_up(bytes, alignof(chunk))) : chunk::bytes;
    if (sizeof(chunk) + start + bytes <= chunk::bytes)
      return reinterpret_cast<char*>(last + 1) + start;
    auto* fresh = static_cast<chunk*>(map_zeroed(chunk::bytes));
    if (fresh == nullptr) return nullptr;
    fresh->earlier = last;
    if (chunks_.compare_exchange_strong(last, fresh)) {
      last = fresh;
    } else {
      unmap(fresh, chunk::bytes);
    }
  }
}

void stack_table::release() noexcept {
  for (chunk* each = chunks_; each != nullptr;)
    unmap(std::exchange(each, each->earlier), chunk::bytes);
}

const module_origin* stack_table::origin_of(const void* code) noexcept {
  const std::optional<loaded_module> module = module_running(code);
  if (!module) return nullptr;
  const void* id = module->note("GNU", NT_GNU_BUILD_ID);
  std::uint64_t build_id = 0;
  if (id != nullptr) std::memcpy(&build_id, id, sizeof build_id);
  const std::uintptr_t bias = address_of(module->at(0));
  for (const module_origin* each = modules_; each != nullptr; each = each->next) {
    if (each->bias == bias && each->build_id == build_id &&
        (module->is_executable() || std::strcmp(each->path.data(), module->path()) == 0)) {
      return each;
    }
  }
  auto* added = static_cast<module_origin*>(reserve(sizeof(module_origin)));
  if (added == nullptr) return nullptr;
  added->bias = bias;
  added->build_id = build_id;
  for (const ElfW(Phdr) & segment : module->segments()) {
    const std::size_t within = offset_from(module->at(segment.p_vaddr), id);
    if (segment.p_type == PT_LOAD && within < segment.p_filesz)
      added->build_id_offset = segment.p_offset + within;
  }
  const errno_keeper kept;
  if (!module->is_executable() ||
      readlink("/proc/self/exe", added->path.data(), added->path.size() - 1) < 0) {
    const char* path = module->is_executable() ? program_invocation_name : module->path();
    std::string_view{path}.copy(added->path.data(), added->path.size() - 1);
  }
  while (!modules_.compare_exchange_weak(added->next, added)) {
  }
  return added;
}

stack_table::lookup_result stack_table::note(const void* caller, std::size_t most,
                                             bool may_add) noexcept {
  stack_walk walk{most, {address_of(caller), address_of(HARDCAP_DETAIL_CALLER)}};
  if (!is_unwinding::get() && !is_in_libgcc(caller)) walk.run();
  if (walk.depth == 0 && caller != nullptr) walk.calls[walk.depth++] = address_of(caller) - 1;
  std::uint64_t hash = 0;
  for (std::size_t at = 0; at < walk.depth; ++at) hash = hash_with_frame(hash, walk.calls[at]);

  // Descends the trie until it finds this hash or a null link. Equal hashes count as equal stacks.
  known_stack* added = nullptr;
  std::atomic<known_stack*>* link = &root_;
  for (std::uint64_t path = hash;; path <<= 2U) {
    known_stack* found = *link;
    if (found == nullptr && added == nullptr) {
      added = static_cast<known_stack*>(may_add ? reserve(sizeof(known_stack)) : nullptr);
      if (added == nullptr) return {nullptr, true};
      added->caller = caller;
      added->hash = hash;
      for (const std::uintptr_t call : array_view<std::uintptr_t>{walk.calls.data(), walk.depth}) {
        const module_origin* origin = origin_of(pointer_at(call));
        added->frames[added->depth++] = {origin, call - (origin != nullptr ? origin->bias : 0)};
      }
    }
    if (found == nullptr && link->compare_exchange_strong(found, added)) return {added, true};
    if (found->hash == hash) return {found, false};
    link = &found->children[narrow<std::size_t>(path >> 62U)];
  }
}

}  // namespace hardcap::detail

#endif
