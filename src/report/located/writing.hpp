// Stacks as text.
#pragma once

#include <hardcap/core/interruptions.hpp>

#include "namer.hpp"

namespace hardcap::detail {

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

struct thread_label {
  static thread_label of_this_thread() noexcept;

  std::array<char, 16> name;
  int id;
};

// Where a stack is in the user's code, or else the next best place.
struct users_site {
  // "file:line", or "module+0x1a2b".
  text place;
  // " in step()", or nothing.
  text function;
};

users_site find_users_site(const namer& names, const located_stack& stack) noexcept;

// The numbered frames, and then a line that an editor can follow.
void write_backtrace(page_of_lines& page, const namer& names, const located_stack& stack,
                     const incident& cause, const thread_label& thread) noexcept;

// All that a report needs, in mappings that go with this object.
class report_desk {
 public:
  struct papers {
    module_origins origins;
    located_stack stack;
    page_of_lines page;
  };

  report_desk() noexcept;
  report_desk(const report_desk&) = delete;
  report_desk& operator=(const report_desk&) = delete;
  ~report_desk();

  // False if there was no memory.
  explicit operator bool() const noexcept { return names != nullptr && own != nullptr; }

  namer* names = nullptr;
  papers* own = nullptr;

 private:
  int saved_errno_;
  cancellation_deferred uninterrupted_;
};

}  // namespace hardcap::detail
