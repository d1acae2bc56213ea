// `report` mode: each distinct stack is printed once, and counted ever after.
//
// The thread that meets a new stack prints one line, and leaves the names to a background task. The
// table is mapped at the first violation, and the child of a fork finds it empty.
#if defined(__linux__)

#include <sys/mman.h>

#include <algorithm>
#include <cerrno>

#include <hardcap/core/pages.hpp>
#include <hardcap/heap/mutex.hpp>

#include "../../core/report/backtraces.hpp"
#include "writing.hpp"

namespace hardcap {
namespace detail {
namespace {

// The stage and the flag that someone is naming are sequentially consistent: a thread makes its
// entry wait and then tries the flag, and the namer clears the flag and then looks for entries.
// One of them sees the other. Counts are relaxed, since they publish nothing.
class report_table {
 public:
  static constexpr std::size_t most_stacks = 256;

  // Null if there is none yet. Acquire pairs with the release in create().
  static report_table* find() noexcept {
    return static_cast<report_table*>(this_process().report_table.load(std::memory_order_acquire));
  }

  static report_table* find_or_create() noexcept {
    if (report_table* found = find()) return found;
    void* fresh = map_zeroed(sizeof(report_table));
    if (fresh == nullptr) return nullptr;
    madvise(fresh, sizeof(report_table), MADV_WIPEONFORK);
    void* none = nullptr;
    if (!this_process().report_table.compare_exchange_strong(none, fresh))
      unmap(fresh, sizeof(report_table));
    return find();
  }

  void note(const text& line, const incident& cause) noexcept {
    const raw_stack stack = raw_stack::take(cause.caller);
    const std::uintptr_t hash = stack.hash();
    for (std::size_t step = 0; step < slots_.size(); ++step) {
      slot& candidate = slots_[(hash / 2 + step) % slots_.size()];
      std::uintptr_t seen = candidate.hash.load(std::memory_order_relaxed);
      if (seen == 0 && taken_.load(std::memory_order_relaxed) >= most_stacks) break;
      const bool is_new = seen == 0 && candidate.hash.compare_exchange_strong(
                                           seen, hash, std::memory_order_relaxed);
      if (!is_new && seen != hash) continue;
      candidate.count.fetch_add(1, std::memory_order_relaxed);
      if (is_new) add(candidate, stack, line, cause);
      return;
    }
    if (overflow_.fetch_add(1, std::memory_order_relaxed) != 0) return;
    print_line(text{} << "hardcap: the table of " << most_stacks
                      << " stacks is full. Violations from further stacks are only counted.");
  }

  void flush() noexcept {
    // A task is done with the stacks that it has in 5 seconds, unless it was stopped.
    const std::int64_t deadline = milliseconds_now() + 15'000;
    while (is_naming_.exchange(true)) {
      if (milliseconds_now() > deadline) break;
      sleep_briefly();
    }
    for (background_task& task : tasks_) {
      while (!task.collect()) {
        if (milliseconds_now() > deadline) task.kill();
        sleep_briefly();
      }
    }
    name_on_this_thread();
  }

  void print_summary() noexcept {
    const std::size_t stacks = taken_;
    if (stacks == 0) return;
    const report_desk desk;
    if (!desk) return;
    std::uint64_t total = overflow_;
    for (const slot& each : slots_) total += each.count;
    page_of_lines& page = desk.own->page;
    page.add(text{} << "hardcap: " << total << (total == 1 ? " violation" : " violations")
                    << " in all, from " << stacks << (stacks == 1 ? " stack:" : " stacks:"));
    for (std::size_t number = 0; number < stacks; ++number) {
      const entry& each = entries_[number];
      if (each.now != stage::printed) continue;
      const std::uint64_t count = each.counted->count;
      page.add(text{} << each.site.place.view() << ": " << count
                      << (count == 1 ? " time" : " times") << each.site.function.view()
                      << " (backtrace " << number + 1 << ")");
      if (number % 64 != 63) continue;
      deliver(page.view());
      page.clear();
    }
    if (overflow_ != 0)
      page.add(text{} << "hardcap: " << overflow_.load() << " more did not fit the table.");
    if (!page.view().empty()) deliver(page.view());
  }

 private:
  enum class stage { filling, waiting, printed };

  struct slot {
    std::atomic<std::uintptr_t> hash;
    std::atomic<std::uint64_t> count;
  };

  struct entry {
    std::atomic<stage> now;
    const slot* counted;
    // A copy, since the module that gave the text may be unloaded.
    std::array<char, 24> what;
    std::size_t bytes;
    thread_label thread;
    located_stack stack;
    users_site site;
  };

  void add(const slot& counted, const raw_stack& stack, const text& line,
           const incident& cause) noexcept {
    const int saved_errno = errno;
    const cancellation_deferred uninterrupted;
    const std::size_t number = taken_.fetch_add(1, std::memory_order_relaxed);
    print_line(text{line} << " (Reported only; backtrace " << number + 1 << " follows.)");
    entry& added = entries_[number];
    added.counted = &counted;
    std::string_view{cause.what}.copy(added.what.data(), added.what.size() - 1);
    added.bytes = cause.bytes;
    added.thread = thread_label::of_this_thread();
    origins_.locate(stack, added.stack);
    added.now = stage::waiting;
    // A sink is the program's code, which only the program's threads can run.
    if (this_process().sink.load() == nullptr && !is_naming_.exchange(true)) start_naming();
    errno = saved_errno;
  }

  // These are for the holder of the flag, and give it up.
  void start_naming() noexcept {
    if (!background_task::is_possible()) return name_on_this_thread();
    const auto name_in_background = [](void* table) {
      static_cast<report_table*>(table)->name_all(&write_to_standard_error);
    };
    if (names_ == nullptr) names_ = namer::create();
    for (background_task& task : tasks_) {
      if (names_ != nullptr && task.start(name_in_background, this)) return;
    }
    is_naming_ = false;
  }

  void name_on_this_thread() noexcept {
    if (names_ == nullptr && has_waiting()) names_ = namer::create();
    if (names_ != nullptr && this_process().sink.load() != &discard_reports)
      return name_all(&deliver);
    is_naming_ = false;
  }

  void name_all(void (*send)(std::string_view) noexcept) noexcept {
    do {
      while (has_waiting()) name_some(send);
      is_naming_ = false;
    } while (has_waiting() && !is_naming_.exchange(true));
  }

  // Several at once, since reading the debug information takes most of the time.
  void name_some(void (*send)(std::string_view) noexcept) noexcept {
    std::array<entry*, 64> batch{};
    std::size_t count = 0;
    names_->clear();
    for (entry& each : used_entries()) {
      if (each.now == stage::waiting && count < batch.size() && names_->add(each.stack))
        batch[count++] = &each;
    }
    names_->find_names();
    for (entry* each : array_view<entry*>{batch.data(), count}) {
      page_.clear();
      page_.add(text{} << "hardcap: backtrace "
                       << static_cast<std::uint64_t>(each - entries_.data()) + 1 << ":");
      write_backtrace(page_, *names_, each->stack, {each->what.data(), each->bytes}, each->thread);
      each->site = find_users_site(*names_, each->stack);
      send(page_.view());
      each->now = stage::printed;
    }
  }

  struct entry_range {
    entry* begin() const noexcept { return first; }
    entry* end() const noexcept { return last; }
    entry* first;
    entry* last;
  };
  entry_range used_entries() noexcept { return {entries_.data(), entries_.data() + taken_.load()}; }

  bool has_waiting() noexcept {
    const entry_range used = used_entries();
    return std::any_of(used.begin(), used.end(),
                       [](const entry& each) { return each.now == stage::waiting; });
  }

  // Threads that race for the last place may all get one, so there is an entry for every slot.
  std::array<slot, most_stacks + most_stacks / 4> slots_;
  std::array<entry, most_stacks + most_stacks / 4> entries_;
  std::atomic<std::size_t> taken_;
  std::atomic<std::uint64_t> overflow_;
  module_origins origins_;

  std::atomic<bool> is_naming_;
  // One that has given up the flag may still be ending when the next starts.
  std::array<background_task, 4> tasks_;
  namer* names_;
  page_of_lines page_;
};

}  // namespace

void report_and_go_on(const text& line, const incident& cause) noexcept {
  report_table* table = report_table::find_or_create();
  if (table != nullptr) return table->note(line, cause);
  print_line(text{line} << " (Reported only; there is no memory for a backtrace.)");
}

void print_report_summary() noexcept {
  flush_reports();
  if (report_table* table = report_table::find()) table->print_summary();
}

}  // namespace detail

void flush_reports() noexcept {
  const int saved_errno = errno;
  const detail::cancellation_deferred uninterrupted;
  if (detail::report_table* table = detail::report_table::find()) table->flush();
  errno = saved_errno;
}

}  // namespace hardcap

#endif
