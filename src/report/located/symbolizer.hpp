// Symbolizes stacks: finds the function, file and line of each frame, by running addr2line. It uses
// no heap, since it runs when the heap may be locked, full or damaged.
#pragma once

#include <hardcap/base/text.hpp>

#include "frame_names.hpp"
#include "helper_process.hpp"
#include "stacks.hpp"

namespace hardcap::detail {

// One symbolized frame. Whatever is not known is empty.
struct named_frame {
  frame_owner owner() const noexcept;

  std::string_view function;
  // The source position, as "file:line".
  std::string_view line;
  located_frame place;
};

// A buffer for the lines of one report. A line that does not fit is dropped.
class line_buffer {
 public:
  void add(text line) noexcept;
  std::string_view view() const noexcept { return {characters_.data(), size_}; }
  void clear() noexcept { size_ = 0; }

 private:
  std::size_t size_;
  std::array<char, 1 << 15> characters_;
};

// To use it, add() the stacks, call find_names(), and read the result with for_each_frame(). The
// object is too large for a stack, so create() gives it a mapping of its own.
class symbolizer {
 public:
  // Returns null if there is no memory. It reads the environment, so call it on one of the
  // program's threads and not in a background task.
  static symbolizer* create() noexcept;
  void destroy() noexcept;

  // Adds a stack's addresses to those to be symbolized. Returns false if there is no room for them.
  bool add(const known_stack& stack) noexcept;
  // Symbolizes the added addresses. It gives addr2line five seconds in all; an address that it has
  // not resolved by then gets at most its symbol's name.
  void find_names() noexcept;
  // Forgets all addresses and their names.
  void clear() noexcept;

  // Calls `visit` for each frame, innermost first, until it returns false. Inlined frames are
  // included, and hardcap's own are left out.
  template <class Visit>
  void for_each_frame(const known_stack& stack, Visit visit) const noexcept {
    for (const located_frame& place : stack) {
      if (is_in_compiled_hardcap(place)) continue;
      std::string_view rest = lines_of(place);
      do {
        const named_frame next = take_frame(rest, place);
        if (next.owner() != frame_owner::hardcap && !visit(next)) return;
      } while (!rest.empty());
    }
  }

  // A buffer for the caller to format its report in. It is here because it is too large for a
  // stack.
  line_buffer output;

  // Makes a "file:line" relative to the current directory, if the file is under it.
  std::string_view shortened(std::string_view line) const noexcept;

 private:
  struct address {
    located_frame place;
    bool is_done;
    // The mangled name of the symbol that covers the address, if any.
    std::string_view symbol;
    // addr2line's answer: two lines for each frame, with the function and the source position.
    std::string_view lines;
  };

  const address* find(located_frame place) const noexcept;
  bool is_in_compiled_hardcap(located_frame place) const noexcept;
  std::string_view lines_of(located_frame place) const noexcept;
  named_frame take_frame(std::string_view& lines, located_frame place) const noexcept;
  void symbolize_module(const module_origin& module, std::int64_t deadline) noexcept;
  void run_addr2line(const module_origin& module, std::int64_t deadline) noexcept;
  bool find_addr2line() noexcept;

  static constexpr std::size_t most_addresses = 512;

  // The process that created this object. In any other, the caller is a background task.
  pid_t owner_;
  // "PATH=..." for finding and running addr2line. It is empty if addr2line must not be run: in a
  // privileged program, and after a timeout.
  std::array<char, 4096> search_path_;
  std::array<char, 1024> addr2line_path_;
  // The current directory.
  std::array<char, 1024> directory_;
  std::size_t address_count_;
  std::array<address, most_addresses> addresses_;
  program_run run_;
  std::array<const char*, 2 * most_addresses + 8> arguments_;
  // The addresses in hexadecimal, which `arguments_` points to.
  std::array<std::array<char, 20>, most_addresses> numbers_;
  std::size_t text_used_;
  // The storage that each address's `symbol` and `lines` point into.
  std::array<char, 1 << 21> text_;
  alignas(64) std::array<char, 2 * helper_stack_bytes> stacks_;
};

}  // namespace hardcap::detail
