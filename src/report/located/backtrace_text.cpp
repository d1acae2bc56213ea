// Formats backtraces, and prints the backtrace of an incident.
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_LOCATED

#include "backtrace_text.hpp"

#include <algorithm>
#include <tuple>

#include <hardcap/core/reports.hpp>
#include <hardcap/process/state.hpp>

namespace hardcap::detail {
namespace {

text& append_printable(text& to, std::string_view piece) noexcept {
  std::array<char, sizeof(text)> characters{};
  const std::size_t count = piece.copy(characters.data(), characters.size());
  replace_controls(characters.data(), count);
  return to << std::string_view{characters.data(), count};
}

// Returns "file:line" if that is known, and otherwise "module+0x1a2b".
text place_of(const symbolizer& names, const named_frame& frame) noexcept {
  text place;
  if (!frame.line.empty()) return append_printable(place, names.shortened(frame.line));
  if (frame.place.module != nullptr) {
    append_printable(place, last_component(frame.place.module->path.data())) << "+";
  }
  return place << pointer_at(frame.place.offset);
}

// Returns the function's name, cut short so that its place still fits on the line.
text name_of(const named_frame& frame) noexcept {
  const text name = readable_name(frame.function);
  text shown;
  return append_printable(shown, {name.c_str(), std::min<std::size_t>(name.view().size(), 140)});
}

}  // namespace

void line_buffer::add(text line) noexcept {
  const std::string_view whole = line.end_line().view();
  if (whole.size() > characters_.size() - size_) return;
  size_ = static_cast<std::size_t>(
      std::copy(whole.begin(), whole.end(), characters_.data() + size_) - characters_.data());
}

user_call_site find_user_call_site(const symbolizer& names, const known_stack& stack) noexcept {
  named_frame best{};
  int best_rank = -1;
  names.for_each_frame(stack, [&](const named_frame& frame) {
    const char* module = frame.place.module != nullptr ? frame.place.module->path.data() : "";
    const int rank = rank_as_site(frame.owner(), !frame.line.empty(), module);
    if (rank > best_rank) std::tie(best, best_rank) = std::tie(frame, rank);
    return true;
  });
  user_call_site site{place_of(names, best), {}};
  if (!best.function.empty()) site.function << " in " << name_of(best).view();
  return site;
}

void write_backtrace(symbolizer& names, const known_stack& stack, incident::kind what,
                     std::size_t bytes, const thread_label& thread) noexcept {
  constexpr std::array kinds{"error",      "bad argument",     "bad pointer",      "damage found",
                             "stray free", "stray allocation", "failed allocation"};
  line_buffer& output = names.output;
  constexpr std::uint64_t most_shown = 72;
  std::uint64_t number = 0;
  names.for_each_frame(stack, [&](const named_frame& frame) {
    text line;
    line << "    #" << number++ << " ";
    if (!frame.function.empty()) line << name_of(frame).view() << " at ";
    output.add(line << place_of(names, frame).view());
    return frame.function != "main" && number < most_shown;
  });
  const user_call_site site = find_user_call_site(names, stack);
  text summary;
  summary << site.place.view() << ": " << kinds[static_cast<std::size_t>(what)];
  if (bytes != 0) summary << " of " << bytes << (bytes == 1 ? " byte" : " bytes");
  append_printable(summary << site.function.view() << ", on thread \"", thread.name.data());
  output.add(summary << "\" (" << static_cast<std::uint64_t>(thread.id) << ")");
}

void print_backtrace(const incident& subject) noexcept {
  // Symbolizing is slow, so skip it if the result would be discarded. Relaxed: the sink is only
  // compared here, not called.
  if (this_process().sink.load(std::memory_order_relaxed) == &discard_reports) return;
  const report_scratch scratch;
  stack_table table{};
  const known_stack* stack = scratch ? table.note(subject.caller, most_frames).stack : nullptr;
  if (stack == nullptr) return deliver("hardcap: there is no memory for a backtrace.\n");
  symbolizer& names = *scratch.names;
  names.add(*stack);
  names.find_names();
  names.output.add(text{} << "hardcap: backtrace:");
  write_backtrace(names, *stack, subject.what, subject.bytes, thread_label::of_this_thread());
  table.release();
  deliver(names.output.view());
}

}  // namespace hardcap::detail

#endif
