// Lists the blocks that are still live.
#include "held_mutex.hpp"

#if defined(__linux__)
#include "../platform/linux/modules.hpp"
#endif

#if defined(__linux__) && defined(__GLIBCXX__)
// NOLINTBEGIN(bugprone-reserved-identifier): libstdc++'s names.
namespace __gnu_cxx {
// Frees the reserve for exceptions.
__attribute__((weak)) void __freeres() noexcept;
}  // namespace __gnu_cxx
// NOLINTEND(bugprone-reserved-identifier)
#endif

namespace hardcap::detail {

std::size_t debug_heap::report_leaks() const noexcept {
  const std::size_t count = [this] {
    const held_mutex held{*this};
    return list_leaks(false);
  }();
  if (count != 0) list_holders(0, false);
  return count;
}

std::size_t debug_heap::list_leaks(bool spares_libraries) const noexcept {
  constexpr std::size_t most_listed = 16;
  std::size_t count = 0;
  std::size_t bytes = 0;
  records_.for_each([&](const record& block) {
    if (block.quarantined || (spares_libraries && block.is_reached)) return;
    bytes += block.bytes;
    if (++count > most_listed) return;
    report({wording("E115 % @ %", "leak: % bytes at @, from allocation %."),
            caller_at(block.site),
            {block.bytes, address_of(block.address), block.serial}},
           sequel::nothing);
  });
  if (count != 0) {
    text line;
    line << "hardcap: leaked " << bytes << " bytes in " << count
         << (count == 1 ? " block" : " blocks");
    if (name() != nullptr) line << " of \"" << name() << "\"";
    print_line(line << ".");
  }
  return count;
}

#if defined(__linux__)

// Libraries keep blocks for good: buffers, locales, singletons. This marks each block that their
// variables lead to. Any word counts as a pointer, so it may spare a true leak, but blames no
// library.
class debug_heap::library_reach {
 public:
  explicit library_reach(debug_heap& heap) noexcept : heap_{heap} {}

  void scan_variables(const loaded_module& module) noexcept {
    for (const ElfW(Phdr) & segment : module.segments()) {
      if (segment.p_type == PT_LOAD && (segment.p_flags & PF_W) != 0) {
        scan(module.at(segment.p_vaddr), segment.p_memsz);
      } else if (segment.p_type == PT_TLS && module.thread_locals() != nullptr) {
        scan(module.thread_locals(), segment.p_memsz);
      }
    }
  }

  // The stack keeps a long chain linear. What does not fit on it waits for the next pass.
  void scan_reached_blocks() noexcept {
    for (bool found_more = true; found_more;) {
      found_more = depth_ != 0;
      heap_.records_.for_each([&](record& block) {
        if (is_threads_table(block)) block.is_reached = true;
        if (block.is_reached && !block.is_scanned && depth_ == 0) pending_[depth_++] = &block;
        for (; depth_ != 0; found_more = true) scan_block(*pending_[--depth_]);
      });
    }
  }

 private:
  // glibc's table of a thread's thread-locals hangs from that thread's stack, which is not scanned.
  // Its entries have two words, and it begins with their number less two.
  static bool is_threads_table(const record& block) noexcept {
    constexpr std::size_t entry = 2 * sizeof(void*);
    std::size_t length = 0;
    if (block.bytes < 16 * entry || block.bytes % entry != 0) return false;
    tool_poisoning::read(&length, block.address, sizeof length);
    return length == block.bytes / entry - 2;
  }

  void scan_block(record& block) noexcept {
    block.is_scanned = true;
    if (!block.quarantined) scan(block.address, block.bytes);
  }

  void scan(const void* start, std::size_t bytes) noexcept {
    for (std::size_t at = padding_for(address_of(start), alignof(void*));
         at + sizeof(void*) <= bytes; at += sizeof(void*)) {
      const char* place = static_cast<const char*>(start) + at;
      // The records themselves point to every block.
      if (offset_from(&heap_, place) < sizeof heap_) continue;
      const char* word = nullptr;
      tool_poisoning::read(static_cast<void*>(&word), place, sizeof word);
      // A pointer may lead past an array's count or a string's header.
      for (const std::size_t skipped : {0U, 8U, 16U, 24U}) {
        if (address_of(word) > skipped) reach(heap_.records_.find(word - skipped));
      }
    }
  }

  void reach(record* block) noexcept {
    if (block == nullptr || block->is_reached) return;
    block->is_reached = true;
    if (depth_ < pending_.size()) pending_[depth_++] = block;
  }

  debug_heap& heap_;
  std::array<record*, 256> pending_{};
  std::size_t depth_ = 0;
};

void debug_heap::report_leaks_at_exit() noexcept {
#if defined(__GLIBCXX__)
  // In a program that carries its own libstdc++, the reserve is no library's.
  auto* const free_reserve = &__gnu_cxx::__freeres;
  if (free_reserve != nullptr) free_reserve();
#endif
  // Inside a search, so that the loader's lock is taken before the mutex, as the loader takes them.
  std::size_t leaks = 0;
  find_module([&](const loaded_module& program) {
    const held_mutex held{*this};
    library_reach reach{*this};
    const bool has_own_c_library = program.dynamic_value(DT_NEEDED) == 0;
    for_each_module([&](const loaded_module& each) {
      if (has_own_c_library || !each.is_executable()) reach.scan_variables(each);
    });
    reach.scan_reached_blocks();
    leaks = list_leaks(true);
    return true;
  });
  if (leaks != 0) list_holders(0, true);
}

#else

void debug_heap::report_leaks_at_exit() noexcept { report_leaks(); }

#endif

}  // namespace hardcap::detail
