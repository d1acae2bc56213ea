// on_violation::report in a `located` build, where the program goes on after a violation.
//
// A violation in a loop would flood the output, and symbolizing a backtrace takes far too long for
// a real-time thread. So each distinct stack is printed once, and after that only counted. The
// thread that meets a new stack prints one line, and leaves the backtrace to a background task. At
// exit, a summary lists the counts.
//
// The table is mapped at the first violation. The child of a fork finds it empty.
#include <hardcap/report/incident.hpp>

#if HARDCAP_DETAIL_LOCATED

#include <algorithm>

#include <hardcap/core/reports.hpp>
#include <hardcap/process/state.hpp>

#include "backtrace_text.hpp"

namespace hardcap {
namespace detail {
namespace {

// Only the thread or task that has set `is_symbolizing_` may symbolize. That flag and each entry's
// `state` are sequentially consistent, so that no entry is forgotten: a thread marks its entry as
// waiting and then tries to set the flag, while the flag's holder clears it and then looks for
// waiting entries. At least one of them sees the other's write. Counts are relaxed, since they
// publish nothing.
class report_table {
 public:
  static constexpr std::size_t most_stacks = 256;

  // Returns null if there is no table yet. Acquire pairs with the release in find_or_create().
  static report_table* find() noexcept {
    return static_cast<report_table*>(this_process().report_table.load(std::memory_order_acquire));
  }

  static report_table* find_or_create() noexcept {
    if (report_table* found = find()) return found;
    void* fresh = map_zeroed(sizeof(report_table));
    if (fresh == nullptr) return nullptr;
    wipe_on_fork(fresh, sizeof(report_table));
    void* none = nullptr;
    if (!this_process().report_table.compare_exchange_strong(none, fresh))
      unmap(fresh, sizeof(report_table));
    return find();
  }

  // Counts a violation, and prints it if its stack is new.
  void note(const incident& subject) noexcept {
    const bool has_room = entries_taken_.load(std::memory_order_relaxed) < most_stacks;
    const auto [stack, is_new] = stacks_.note(subject.caller, most_frames, has_room);
    total_.fetch_add(1, std::memory_order_relaxed);
    if (stack != nullptr) stack->count(subject.bytes);
    if (stack != nullptr && (!is_new || add(*stack, subject))) return;
    if (overflow_.fetch_add(1, std::memory_order_relaxed) != 0) return;
    print_line(text{} << "hardcap: the table of " << most_stacks
                      << " stacks is full. Violations from further stacks are only counted.");
  }

  // Waits for the background tasks, and prints the remaining backtraces on this thread.
  void flush() noexcept {
    // A task needs at most 5 seconds for a batch. One that takes much longer has been stopped.
    const std::int64_t deadline = milliseconds_now() + 15'000;
    while (is_symbolizing_.exchange(true)) {
      if (milliseconds_now() > deadline) break;
      sleep_briefly();
    }
    for (background_task& task : tasks_) {
      while (!task.collect()) {
        if (milliseconds_now() > deadline) task.kill();
        sleep_briefly();
      }
    }
    symbolize_on_this_thread();
  }

  void print_summary() noexcept {
    const std::size_t stacks = used();
    if (stacks == 0) return;
    const report_scratch scratch;
    if (!scratch) return;
    const std::uint64_t total = total_;
    line_buffer& output = scratch.names->output;
    output.add(text{} << "hardcap: " << total << (total == 1 ? " violation" : " violations")
                      << " in all, from " << stacks << (stacks == 1 ? " stack:" : " stacks:"));
    for (std::size_t number = 0; number < stacks; ++number) {
      const entry& each = entries_[number];
      if (each.state != stage::printed) continue;
      const std::uint64_t count = each.stack->calls;
      output.add(text{} << each.site.place.view() << ": " << count
                        << (count == 1 ? " time" : " times") << each.site.function.view()
                        << " (backtrace " << number + 1 << ")");
      if (number % 64 != 63) continue;
      deliver(output.view());
      output.clear();
    }
    if (overflow_ != 0)
      output.add(text{} << "hardcap: " << overflow_.load() << " more did not fit the table.");
    if (!output.view().empty()) deliver(output.view());
  }

 private:
  // An entry is being filled in, then waits to be symbolized, and then has been printed.
  enum class stage { filling, waiting, printed };

  struct entry {
    std::atomic<stage> state;
    const known_stack* stack;
    incident::kind what;
    std::size_t bytes;
    thread_label thread;
    user_call_site site;
  };

  // Prints the message for a new stack, and queues its backtrace. Returns false if other threads
  // have taken the last entries meanwhile.
  bool add(const known_stack& stack, const incident& subject) noexcept {
    const std::size_t number = entries_taken_.fetch_add(1, std::memory_order_relaxed);
    if (number >= most_stacks) return false;
    const errno_keeper kept;
    const cancellation_deferred uninterrupted;
    print_message(subject,
                  (text{} << " (Reported only; backtrace " << number + 1 << " follows.)").c_str());
    entry& added = entries_[number];
    added.stack = &stack;
    added.what = subject.what;
    added.bytes = subject.bytes;
    added.thread = thread_label::of_this_thread();
    added.state = stage::waiting;
    // A sink is the program's own code, which a background task cannot run. So with a sink, the
    // backtrace waits for flush_reports().
    if (this_process().sink.load() == nullptr && !is_symbolizing_.exchange(true))
      start_symbolizing();
    return true;
  }

  // This function and the next two are called with `is_symbolizing_` set, and see that it is
  // cleared.
  void start_symbolizing() noexcept {
    if (!background_task::is_possible()) return symbolize_on_this_thread();
    const auto symbolize_in_background = [](void* table) {
      static_cast<report_table*>(table)->symbolize_all([](std::string_view lines) noexcept {
        write_to_standard_error(lines.data(), lines.size());
      });
    };
    if (symbolizer_ == nullptr) symbolizer_ = symbolizer::create();
    for (background_task& task : tasks_) {
      if (symbolizer_ != nullptr && task.start(symbolize_in_background, this)) return;
    }
    is_symbolizing_ = false;
  }

  void symbolize_on_this_thread() noexcept {
    if (symbolizer_ == nullptr && has_waiting()) symbolizer_ = symbolizer::create();
    if (symbolizer_ != nullptr && this_process().sink.load() != &discard_reports)
      return symbolize_all(&deliver);
    is_symbolizing_ = false;
  }

  void symbolize_all(void (*send)(std::string_view) noexcept) noexcept {
    do {
      while (has_waiting()) symbolize_batch(send);
      is_symbolizing_ = false;
    } while (has_waiting() && !is_symbolizing_.exchange(true));
  }

  // Symbolizes and prints several stacks at once, since reading the debug information takes most of
  // the time.
  void symbolize_batch(void (*send)(std::string_view) noexcept) noexcept {
    std::array<entry*, 64> batch{};
    std::size_t count = 0;
    symbolizer_->clear();
    for (std::size_t number = 0; number < used(); ++number) {
      entry& each = entries_[number];
      if (each.state == stage::waiting && count < batch.size() && symbolizer_->add(*each.stack))
        batch[count++] = &each;
    }
    symbolizer_->find_names();
    for (entry* each : array_view<entry*>{batch.data(), count}) {
      symbolizer_->output.clear();
      symbolizer_->output.add(text{} << "hardcap: backtrace "
                                     << static_cast<std::uint64_t>(each - entries_.data()) + 1
                                     << ":");
      write_backtrace(*symbolizer_, *each->stack, each->what, each->bytes, each->thread);
      each->site = find_user_call_site(*symbolizer_, *each->stack);
      send(symbolizer_->output.view());
      each->state = stage::printed;
    }
  }

  std::size_t used() const noexcept {
    return std::min(entries_taken_.load(), std::size_t{most_stacks});
  }

  bool has_waiting() const noexcept {
    return std::any_of(entries_.data(), entries_.data() + used(),
                       [](const entry& each) { return each.state == stage::waiting; });
  }

  stack_table stacks_;
  std::array<entry, most_stacks> entries_;
  // The number of entries handed out. It may overshoot most_stacks.
  std::atomic<std::size_t> entries_taken_;
  // All violations, and those whose stack did not fit in the table.
  std::atomic<std::uint64_t> total_;
  std::atomic<std::uint64_t> overflow_;

  std::atomic<bool> is_symbolizing_;
  // There are several, because a task that has cleared the flag may still be exiting when the next
  // one starts.
  std::array<background_task, 4> tasks_;
  symbolizer* symbolizer_;
};

void print_report_summary(void* /*unused*/) noexcept {
  flush_reports();
  if (report_table* table = report_table::find()) table->print_summary();
}

// The module that holds the process state prints the summary. Any other module only flushes,
// because a background task may be running its code, and it may be about to be unloaded.
__attribute__((destructor(102))) void finish_reports() {
  const std::optional<loaded_module> holder = module_at(&this_process());
  if (!holder || !holder->contains(&joined_state)) return flush_reports();
  if (!run_at_the_very_end(&print_report_summary)) print_report_summary(nullptr);
}

}  // namespace

void print_once_for_each_stack(const incident& subject) noexcept {
  report_table* table = report_table::find_or_create();
  if (table != nullptr) return table->note(subject);
  print_message(subject, " (Reported only; there is no memory for a backtrace.)");
}

}  // namespace detail

void flush_reports() noexcept {
  const detail::errno_keeper kept;
  const detail::cancellation_deferred uninterrupted;
  if (detail::report_table* table = detail::report_table::find()) table->flush();
}

}  // namespace hardcap

#endif
