#if defined(__linux__)

#include "writing.hpp"

#include <sys/prctl.h>

#include <algorithm>
#include <cerrno>
#include <tuple>

#include <hardcap/core/pages.hpp>
#include <hardcap/process/state.hpp>

#include "../../core/report/backtraces.hpp"

namespace hardcap::detail {
namespace {

text& append_printable(text& to, std::string_view piece) noexcept {
  std::array<char, sizeof(text)> letters{};
  const std::size_t count = piece.copy(letters.data(), letters.size());
  replace_controls(letters.data(), count);
  return to << std::string_view{letters.data(), count};
}

text place_of(const namer& names, const named_frame& frame) noexcept {
  text place;
  if (!frame.line.empty()) return append_printable(place, names.shortened(frame.line));
  if (frame.place.module != nullptr) {
    append_printable(place, last_component(frame.place.module->path.data())) << "+";
  }
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return place << reinterpret_cast<const void*>(frame.place.offset);
}

// The place must fit on the line too.
text name_of(const named_frame& frame) noexcept {
  const text name = readable_name(frame.function);
  text shown;
  return append_printable(shown, {name.c_str(), std::min<std::size_t>(name.view().size(), 140)});
}

}  // namespace

void page_of_lines::add(text line) noexcept {
  const std::string_view whole = line.end_line().view();
  if (whole.size() > letters_.size() - size_) return;
  size_ = static_cast<std::size_t>(std::copy(whole.begin(), whole.end(), letters_.data() + size_) -
                                   letters_.data());
}

thread_label thread_label::of_this_thread() noexcept {
  thread_label label{{}, kernel_thread_id()};
  prctl(PR_GET_NAME, label.name.data());
  return label;
}

users_site find_users_site(const namer& names, const located_stack& stack) noexcept {
  named_frame best{};
  int best_rank = -1;
  names.for_each_frame(stack, [&](const named_frame& frame) {
    const char* module = frame.place.module != nullptr ? frame.place.module->path.data() : "";
    const int rank = rank_as_site(frame.owner(), !frame.line.empty(), module);
    if (rank > best_rank) std::tie(best, best_rank) = std::tie(frame, rank);
    return true;
  });
  users_site site{place_of(names, best), {}};
  if (!best.function.empty()) site.function << " in " << name_of(best).view();
  return site;
}

void write_backtrace(page_of_lines& page, const namer& names, const located_stack& stack,
                     const incident& cause, const thread_label& thread) noexcept {
  constexpr std::uint64_t most_shown = 72;
  std::uint64_t number = 0;
  names.for_each_frame(stack, [&](const named_frame& frame) {
    text line;
    line << "    #" << number++ << " ";
    if (!frame.function.empty()) line << name_of(frame).view() << " at ";
    page.add(line << place_of(names, frame).view());
    return frame.function != "main" && number < most_shown;
  });
  const users_site site = find_users_site(names, stack);
  text summary;
  summary << site.place.view() << ": " << cause.what;
  if (cause.bytes != 0) summary << " of " << cause.bytes << (cause.bytes == 1 ? " byte" : " bytes");
  append_printable(summary << site.function.view() << ", on thread \"", thread.name.data());
  page.add(summary << "\" (" << static_cast<std::uint64_t>(thread.id) << ")");
}

report_desk::report_desk() noexcept : saved_errno_{errno} {
  names = namer::create();
  own = static_cast<papers*>(map_zeroed(sizeof(papers)));
}

report_desk::~report_desk() {
  if (names != nullptr) names->destroy();
  if (own != nullptr) unmap(own, sizeof(papers));
  errno = saved_errno_;
}

void print_backtrace(const incident& cause) noexcept {
  // Relaxed: the sink is not called here.
  if (this_process().sink.load(std::memory_order_relaxed) == &discard_reports) return;
  const raw_stack stack = raw_stack::take(cause.caller);
  const report_desk desk;
  if (!desk) {
    text line;
    line << "hardcap: backtrace, with no memory for names:";
    for (const std::uintptr_t call : array_view<std::uintptr_t>{stack.calls.data(), stack.depth}) {
      line << " " << reinterpret_cast<const void*>(call);  // NOLINT(performance-no-int-to-ptr)
    }
    return print_line(line);
  }
  desk.own->origins.locate(stack, desk.own->stack);
  desk.names->add(desk.own->stack);
  desk.names->find_names();
  desk.own->page.add(text{} << "hardcap: backtrace:");
  write_backtrace(desk.own->page, *desk.names, desk.own->stack, cause,
                  thread_label::of_this_thread());
  deliver(desk.own->page.view());
}

}  // namespace hardcap::detail

#endif
