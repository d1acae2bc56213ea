// Who holds the live blocks, by call site (Linux).
#include "held_mutex.hpp"

#if defined(__linux__)
#include "../report/located/writing.hpp"
#include "../tool/common/growing_map.hpp"
#endif

namespace hardcap::detail {

#if defined(__linux__)

// Enough to get from an unoptimised container to the user's code.
constexpr std::size_t frames_kept = 28;

struct holding_site {
  // The hash of the stack.
  void* address;
  located_stack stack;
  // Only while the holders are being listed.
  std::size_t blocks;
  std::size_t bytes;
};

namespace {

struct holder {
  users_site where;
  std::size_t blocks;
  std::size_t bytes;
};

// The busiest stacks, and then the lines that they come to.
struct listing {
  std::array<holding_site, 128> stacks;
  std::size_t stack_count;
  std::array<holder, 128> holders;
  std::size_t holder_count;
  std::size_t all_blocks;

  void consider(const holding_site& candidate) noexcept {
    const auto has_fewer = [](const holding_site& left, const holding_site& right) {
      return left.blocks < right.blocks;
    };
    holding_site& place = stack_count < stacks.size()
                              ? stacks[stack_count++]
                              : *std::min_element(stacks.begin(), stacks.end(), has_fewer);
    if (has_fewer(place, candidate)) place = candidate;
  }

  void merge_by_line(namer& names) noexcept {
    for (std::size_t done = 0, added = 0; done < stack_count; done = added) {
      names.clear();
      while (added < stack_count && names.add(stacks[added].stack)) ++added;
      names.find_names();
      for (std::size_t at = done; at < added; ++at) {
        const users_site where = find_users_site(names, stacks[at].stack);
        holder* same = std::find_if(
            holders.data(), holders.data() + holder_count,
            [&](const holder& each) { return each.where.place.view() == where.place.view(); });
        if (same == holders.data() + holder_count) holders[holder_count++].where = where;
        same->blocks += stacks[at].blocks;
        same->bytes += stacks[at].bytes;
      }
    }
    std::sort(holders.data(), holders.data() + holder_count,
              [](const holder& left, const holder& right) { return left.blocks > right.blocks; });
  }

  void write(page_of_lines& page, const char* name) const noexcept {
    constexpr std::size_t most_listed = 12;
    text heading;
    heading << "hardcap: who holds the " << all_blocks << (all_blocks == 1 ? " block" : " blocks");
    if (name != nullptr) heading << " of \"" << name << "\"";
    page.add(heading << ":");
    std::size_t rest = all_blocks;
    for (const holder& each :
         array_view<holder>{holders.data(), std::min(holder_count, most_listed)}) {
      page.add(text{} << each.where.place.view() << ": " << each.blocks
                      << (each.blocks == 1 ? " block, " : " blocks, ") << each.bytes << " bytes"
                      << each.where.function.view());
      rest -= each.blocks;
    }
    if (rest != 0) page.add(text{} << "hardcap: " << rest << " more are held elsewhere.");
  }
};

}  // namespace

// Mapped, so that the upstream serves as much as it would without.
struct debug_heap::call_sites {
  address_map<holding_site> by_hash;
  module_origins origins;
};

// Unwinding and locating may take the unwinder's and the loader's locks, under which those
// allocate. So they are done outside the mutex.
void* debug_heap::allocate_at_call_site(request& wanted) noexcept {
  const raw_stack stack = raw_stack::take(wanted.caller, frames_kept);
  record block{};
  block.site = reinterpret_cast<void*>(stack.hash());  // NOLINT(performance-no-int-to-ptr)
  void* pointer = nullptr;
  {
    const held_mutex held{*this};
    pointer = allocate_recorded(wanted, block);
    if (sites_ == nullptr) sites_ = static_cast<call_sites*>(map_zeroed(sizeof(call_sites)));
    if (pointer == nullptr || sites_ == nullptr || sites_->by_hash.find(block.site) != nullptr)
      return pointer;
  }
  holding_site added{block.site, {}, 0, 0};
  sites_->origins.locate(stack, added.stack);
  const held_mutex held{*this};
  if (sites_->by_hash.find(block.site) == nullptr && make_room(sites_->by_hash))
    sites_->by_hash.insert(added);
  return pointer;
}

void debug_heap::list_holders(std::size_t block_size, bool spares_libraries) const noexcept {
  const report_desk desk;
  auto* listed = static_cast<listing*>(map_zeroed(sizeof(listing)));
  if (listed == nullptr) return;
  if (const held_mutex held{*this}; desk && sites_ != nullptr) {
    const auto count_blocks = [&](std::size_t size) {
      records_.for_each([&](const record& block) {
        if (block.quarantined || (spares_libraries && block.is_reached) ||
            (size != 0 && source_of(block).usable_size(block.address) != size)) {
          return;
        }
        ++listed->all_blocks;
        holding_site* allocator = sites_->by_hash.find(block.site);
        if (allocator == nullptr) return;
        ++allocator->blocks;
        allocator->bytes += block.bytes;
      });
    };
    count_blocks(block_size);
    if (listed->all_blocks == 0) count_blocks(0);
    sites_->by_hash.for_each([listed](holding_site& each) {
      if (each.blocks != 0) listed->consider(each);
      each.blocks = each.bytes = 0;
    });
  }
  if (listed->all_blocks != 0) {
    listed->merge_by_line(*desk.names);
    const bool has_named_upstream = source_.ours() != nullptr && !source_.ours()->name().empty();
    listed->write(desk.own->page, has_named_upstream ? source_.ours()->name().data() : name());
    deliver(desk.own->page.view());
  }
  unmap(listed, sizeof(listing));
}

void debug_heap::repair_call_sites() noexcept {
  if (sites_ != nullptr) sites_->by_hash.repair();
}

void debug_heap::forget_call_sites() noexcept {
  if (sites_ == nullptr) return;
  const address_map<holding_site>& map = sites_->by_hash;
  if (map.slots() != nullptr) unmap(map.slots(), map.slot_count() * sizeof(holding_site));
  unmap(sites_, sizeof(call_sites));
}

#else

void* debug_heap::allocate_at_call_site(request& wanted) noexcept {
  const held_mutex held{*this};
  return allocate_recorded(wanted, {});
}
void debug_heap::list_holders(std::size_t /*block_size*/, bool /*spares*/) const noexcept {}
void debug_heap::repair_call_sites() noexcept {}
void debug_heap::forget_call_sites() noexcept {}

#endif

}  // namespace hardcap::detail
