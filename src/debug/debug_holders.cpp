// Lists who holds the debug heap's live blocks, by source line. This answers "where did the memory
// go?" when the upstream is exhausted, and after leaks.
//
// Each record points to the stack that allocated its block. The blocks are summed by stack, the
// stacks with the most blocks are symbolised, and those that lead to the same line of the user's
// code are merged. Only a `located` build takes stacks, so in the others nothing is listed.
#include "held_mutex.hpp"

#if HARDCAP_DETAIL_LOCATED
#include "../report/located/backtrace_text.hpp"
#endif

namespace hardcap::detail {

#if HARDCAP_DETAIL_LOCATED

namespace {

// One stack, and the live blocks that were allocated from it.
struct holder {
  const known_stack* stack;
  std::size_t blocks;
  std::size_t bytes;
  user_call_site where;
};

bool holds_more(const holder& left, const holder& right) noexcept {
  return left.blocks > right.blocks;
}

// The stacks that hold the most blocks.
struct holder_listing {
  std::array<holder, 128> holders;
  std::size_t count;
  std::size_t all_blocks;

  // Adds a stack. If the array is full, it replaces the one with the fewest blocks, if it has more.
  void consider(const known_stack& stack, std::size_t blocks, std::size_t bytes) noexcept {
    holder& place = count < holders.size()
                        ? holders[count++]
                        : *std::max_element(holders.begin(), holders.end(), &holds_more);
    if (place.blocks < blocks) place = {&stack, blocks, bytes, {}};
  }

  // Finds each stack's line in the user's code, as many stacks at a time as `names` takes. The
  // first stack with a given line takes over the counts of the later ones. Then sorts by blocks
  // held.
  void merge_by_line(symbolizer& names) noexcept {
    for (std::size_t done = 0, added = 0; done < count;) {
      names.clear();
      while (added < count && names.add(*holders[added].stack)) ++added;
      names.find_names();
      for (; done < added; ++done) {
        holder& next = holders[done];
        next.where = find_user_call_site(names, *next.stack);
        holder& same = *std::find_if(holders.data(), &next, [&](const holder& each) {
          return each.where.place.view() == next.where.place.view();
        });
        same.blocks += std::exchange(next.blocks, 0);
        same.bytes += std::exchange(next.bytes, 0);
      }
    }
    std::sort(holders.data(), holders.data() + count, &holds_more);
  }

  void write(line_buffer& page, const char* name) const noexcept {
    constexpr std::size_t most_listed = 12;
    text heading;
    heading << "hardcap: who holds the " << all_blocks << (all_blocks == 1 ? " block" : " blocks");
    if (name != nullptr) heading << " of \"" << name << "\"";
    page.add(heading << ":");
    std::size_t rest = all_blocks;
    for (const holder& each : array_view<holder>{holders.data(), std::min(count, most_listed)}) {
      if (each.blocks == 0) break;
      page.add(text{} << each.where.place.view() << ": " << each.blocks
                      << (each.blocks == 1 ? " block, " : " blocks, ") << each.bytes << " bytes"
                      << each.where.function.view());
      rest -= each.blocks;
    }
    if (rest != 0) page.add(text{} << "hardcap: " << rest << " more are held elsewhere.");
  }
};

}  // namespace

// This runs without the heap's mutex. Unwinding may acquire the unwinder's and the loader's
// mutexes, and both of those allocate while they hold them, so the opposite order could deadlock.
const void* debug_heap::site_of(const void* caller) noexcept {
  // Enough frames to get from inside an unoptimised container to the user's code.
  constexpr std::size_t frames_kept = 28;
  return sites_.note(caller, frames_kept).stack;
}

const void* debug_heap::caller_at(const void* site) noexcept {
  return site != nullptr ? static_cast<const known_stack*>(site)->caller : nullptr;
}

// The sums are made in the counters of the known_stacks themselves. The mutex guards those, and
// they are zero again before it is released.
void debug_heap::list_holders(std::size_t block_size, bool skips_reachable) const noexcept {
  const report_scratch scratch;
  auto* listed =
      static_cast<holder_listing*>(scratch ? map_zeroed(sizeof(holder_listing)) : nullptr);
  if (listed == nullptr) return;
  {
    const held_mutex held{*this};
    const auto count_blocks = [&](std::size_t size) {
      records_.for_each([&](const record& block) {
        if (block.quarantined || (skips_reachable && block.is_reachable) ||
            (size != 0 && source_of(block).usable_size(block.address) != size)) {
          return;
        }
        ++listed->all_blocks;
        if (const auto* stack = static_cast<const known_stack*>(block.site))
          stack->count(block.bytes);
      });
    };
    count_blocks(block_size);
    if (listed->all_blocks == 0) count_blocks(0);
    records_.for_each([listed](const record& block) {
      const auto* stack = static_cast<const known_stack*>(block.site);
      if (stack != nullptr && stack->calls != 0)
        listed->consider(*stack, narrow<std::size_t>(stack->calls.exchange(0)),
                         stack->bytes.exchange(0));
    });
  }
  if (listed->all_blocks != 0) {
    listed->merge_by_line(*scratch.names);
    const bool has_named_upstream = source_.ours() != nullptr && !source_.ours()->name().empty();
    listed->write(scratch.names->output,
                  has_named_upstream ? source_.ours()->name().data() : name());
    deliver(scratch.names->output.view());
  }
  unmap(listed, sizeof(holder_listing));
}

#else

// NOLINTBEGIN(readability-convert-member-functions-to-static): a located build needs the object.
const void* debug_heap::site_of(const void* caller) noexcept { return caller; }
const void* debug_heap::caller_at(const void* site) noexcept { return site; }
void debug_heap::list_holders(std::size_t /*block_size*/, bool /*skips_reachable*/) const noexcept {
}
// NOLINTEND(readability-convert-member-functions-to-static)

#endif

}  // namespace hardcap::detail
