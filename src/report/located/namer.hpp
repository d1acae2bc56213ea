// Finds the functions, files and lines of frames, by running addr2line. It touches no heap.
#pragma once

#include <hardcap/base/text.hpp>

#include "frame_names.hpp"
#include "helper_process.hpp"
#include "stacks.hpp"

namespace hardcap::detail {

// What is not known is empty.
struct named_frame {
  frame_owner owner() const noexcept;

  std::string_view function;
  // "file:line".
  std::string_view line;
  located_frame place;
};

// Many lines. Drops those that do not fit.
class page_of_lines {
 public:
  void add(text line) noexcept;
  std::string_view view() const noexcept { return {letters_.data(), size_}; }
  void clear() noexcept { size_ = 0; }

 private:
  std::size_t size_;
  std::array<char, 1 << 15> letters_;
};

// Too large for a stack, so it has a mapping of its own.
class namer {
 public:
  // Null if there is no memory. Call it on one of the program's threads.
  static namer* create() noexcept;
  void destroy() noexcept;

  // Asks for the names of another stack. False if there is no room.
  bool add(const known_stack& stack) noexcept;
  // Takes at most five seconds. What is not found by then keeps its offset.
  void find_names() noexcept;
  void clear() noexcept;

  // Innermost first, with the inlined frames and without hardcap's own, until `visit` says false.
  template <class Visit>
  void for_each_frame(const known_stack& stack, Visit visit) const noexcept {
    for (const located_frame& place : stack) {
      if (is_in_library(place)) continue;
      std::string_view rest = lines_of(place);
      do {
        const named_frame next = take_frame(rest, place);
        if (next.owner() != frame_owner::hardcap && !visit(next)) return;
      } while (!rest.empty());
    }
  }

  // For whoever writes the names out.
  page_of_lines page;

  // A file under the current directory is given from there.
  std::string_view shortened(std::string_view line) const noexcept;

 private:
  struct address {
    located_frame place;
    bool is_done;
    // The symbol that covers it, if any.
    std::string_view symbol;
    // As addr2line gives them: a function and a place for each frame.
    std::string_view lines;
  };

  const address* find(located_frame place) const noexcept;
  bool is_in_library(located_frame place) const noexcept;
  std::string_view lines_of(located_frame place) const noexcept;
  named_frame take_frame(std::string_view& lines, located_frame place) const noexcept;
  void name_module(const module_origin& module, std::int64_t deadline) noexcept;
  void ask_program(const module_origin& module, std::int64_t deadline) noexcept;
  bool find_program() noexcept;

  static constexpr std::size_t most_addresses = 512;

  pid_t owner_;
  // "PATH=...", and empty once no program is to be started.
  std::array<char, 4096> search_path_;
  std::array<char, 1024> program_;
  std::array<char, 1024> directory_;
  std::size_t address_count_;
  std::array<address, most_addresses> addresses_;
  program_run run_;
  std::array<const char*, 2 * most_addresses + 8> arguments_;
  std::array<std::array<char, 20>, most_addresses> numbers_;
  std::size_t text_used_;
  std::array<char, 1 << 21> text_;
  alignas(64) std::array<char, 2 * helper_stack_bytes> stacks_;
};

}  // namespace hardcap::detail
