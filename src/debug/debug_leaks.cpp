// The debug heap's leak reports.
//
// When a debug_resource is destroyed, every live block is a leak. That is not so for the global
// heap at exit, because libraries keep buffers, locales and singletons for good. So on Linux the
// check at exit first marks the blocks that the libraries' variables lead to, as a conservative
// garbage collector would, and reports only the rest.
#include "held_mutex.hpp"

#if defined(__linux__)
#include "../platform/linux/modules.hpp"
#endif

#if defined(__linux__) && defined(__GLIBCXX__)
// NOLINTBEGIN(bugprone-reserved-identifier): libstdc++'s names.
namespace __gnu_cxx {
// Frees libstdc++'s emergency pool for exceptions.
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

// Reports the first few live blocks and a total, and returns their number. The caller holds the
// mutex.
std::size_t debug_heap::list_leaks(bool skips_reachable) const noexcept {
  constexpr std::size_t most_listed = 16;
  std::size_t count = 0;
  std::size_t bytes = 0;
  records_.for_each([&](const record& block) {
    if (block.quarantined || (skips_reachable && block.is_reachable)) return;
    bytes += block.bytes;
    if (++count > most_listed) return;
    report({wording("E115 % @ %", "leak: % bytes at @, from allocation %."),
            caller_at(block.site),
            {block.bytes, address_of(block.address), block.serial}},
           backtrace_mode::none);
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

// Marks each block that the scanned variables lead to, directly or through other blocks. Any
// aligned word counts as a pointer, so the scan errs towards missing a true leak, and not towards
// blaming a library.
class debug_heap::reachability_scan {
 public:
  explicit reachability_scan(debug_heap& heap) noexcept : heap_{heap} {}

  // Marks the blocks that a module's writable data and this thread's thread-local variables point
  // to.
  void scan_variables(const loaded_module& module) noexcept {
    for (const ElfW(Phdr) & segment : module.segments()) {
      if (segment.p_type == PT_LOAD && (segment.p_flags & PF_W) != 0) {
        scan(module.at(segment.p_vaddr), segment.p_memsz);
      } else if (segment.p_type == PT_TLS && module.thread_locals() != nullptr) {
        scan(module.thread_locals(), segment.p_memsz);
      }
    }
  }

  // Scans the marked blocks, until that marks no more. The `pending_` stack lets one pass follow a
  // long chain of blocks to its end. A block that does not fit on it is found by a later pass.
  void scan_reachable_blocks() noexcept {
    for (bool found_more = true; found_more;) {
      found_more = pending_count_ != 0;
      heap_.records_.for_each([&](record& block) {
        if (is_dynamic_thread_vector(block)) block.is_reachable = true;
        if (block.is_reachable && !block.is_scanned && pending_count_ == 0)
          pending_[pending_count_++] = &block;
        for (; pending_count_ != 0; found_more = true) scan_block(*pending_[--pending_count_]);
      });
    }
  }

 private:
  // Whether the block looks like glibc's table of one thread's thread-local storage (the DTV). Only
  // that thread's stack points to it, and stacks are not scanned, so it is recognised by its shape:
  // entries of two words, of which the first holds the number of entries minus two.
  static bool is_dynamic_thread_vector(const record& block) noexcept {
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
      // Skip the debug heap itself, whose records point to every block.
      if (offset_from(&heap_, place) < sizeof heap_) continue;
      const char* word = nullptr;
      tool_poisoning::read(static_cast<void*>(&word), place, sizeof word);
      // A pointer may point a little way into its block, past an array's count or a string's
      // header.
      for (const std::size_t skipped : {0U, 8U, 16U, 24U}) {
        if (address_of(word) > skipped) mark(heap_.records_.find(word - skipped));
      }
    }
  }

  void mark(record* block) noexcept {
    if (block == nullptr || block->is_reachable) return;
    block->is_reachable = true;
    if (pending_count_ < pending_.size()) pending_[pending_count_++] = block;
  }

  debug_heap& heap_;
  std::array<record*, 256> pending_{};
  std::size_t pending_count_ = 0;
};

void debug_heap::report_leaks_at_exit() noexcept {
#if defined(__GLIBCXX__)
  // If libstdc++ is linked into the executable, no library points to its emergency pool, which
  // would look like a leak.
  auto* const free_reserve = &__gnu_cxx::__freeres;
  if (free_reserve != nullptr) free_reserve();
#endif
  // The work is done inside find_module(), which holds the loader's mutex. That way the loader's
  // mutex is acquired before the heap's, in the same order as when the loader allocates.
  std::size_t leaks = 0;
  find_module([&](const loaded_module& program) {
    const held_mutex held{*this};
    reachability_scan scan{*this};
    // In a static executable, the C library's variables cannot be told from the program's, so all
    // are scanned.
    const bool has_own_c_library = program.dynamic_value(DT_NEEDED) == 0;
    for_each_module([&](const loaded_module& each) {
      if (has_own_c_library || !each.is_executable()) scan.scan_variables(each);
    });
    scan.scan_reachable_blocks();
    leaks = list_leaks(true);
    return true;
  });
  if (leaks != 0) list_holders(0, true);
}

#else

void debug_heap::report_leaks_at_exit() noexcept { report_leaks(); }

#endif

}  // namespace hardcap::detail
