// Built with -fno-builtin, so that each call below really happens.
#include <csignal>

#include <hardcap/global_malloc.hpp>

#include "support/scratch.hpp"
#include "support/test.hpp"

using heap_type = basic_size_class_resource<thread_cached<>, blocks<16384, 64>, blocks<4096, 512>,
                                            blocks<256, 8192>, blocks<32, 262144>>;
HARDCAP_GLOBAL_MALLOC(heap, heap_type);

namespace {

const volatile std::size_t huge = SIZE_MAX;
const volatile std::size_t odd_alignment = 100;

template <class Call>
bool fails_with(int error, Call call) {
  errno = 0;
  return call() == nullptr && errno == error;
}

outcome preloaded(const std::vector<std::string>& command, std::vector<std::string> settings) {
  settings.emplace_back("LD_PRELOAD=" PRELOAD);
  return run(command, settings);
}

}  // namespace

BOOST_AUTO_TEST_SUITE(global_malloc)

BOOST_AUTO_TEST_CASE(the_whole_family_is_ours) {
  void* aligned = nullptr;
  BOOST_TEST(posix_memalign(&aligned, 512, 1) == 0);
  const std::vector<std::pair<void*, std::size_t>> blocks{{malloc(0), 16},
                                                          {calloc(3, 5), 16},
                                                          {realloc(nullptr, 9), 16},
                                                          {aligned_alloc(128, 128), 128},
                                                          {memalign(odd_alignment, 1), 128},
                                                          {aligned, 512},
                                                          {valloc(1), 4096},
                                                          {pvalloc(1), 4096},
                                                          {strdup("text"), 16},
                                                          {reallocarray(nullptr, 2, 8), 16}};
  for (const auto& [block, alignment] : blocks) {
    BOOST_TEST((heap().owns(block) && is_aligned(block, alignment)));
    BOOST_TEST(malloc_usable_size(block) >= alignment);
    free(block);
  }
  BOOST_TEST(malloc_usable_size(nullptr) == 0U);
}

BOOST_AUTO_TEST_CASE(failures_follow_the_rules_of_c) {
  std::set_new_handler([] { std::abort(); });
  BOOST_TEST(fails_with(ENOMEM, [] { return malloc(huge); }));
  BOOST_TEST(fails_with(ENOMEM, [] { return calloc(huge / 2 + 2, 2); }));
  BOOST_TEST(fails_with(ENOMEM, [] { return pvalloc(huge); }));
  BOOST_TEST(fails_with(EINVAL, [] { return aligned_alloc(huge, 24); }));
  BOOST_TEST(fails_with(EINVAL, [] { return memalign(huge, 1); }));
  std::set_new_handler(nullptr);
  void* untouched = &untouched;
  errno = EDOM;
  const std::array results{posix_memalign(&untouched, 4, 1), posix_memalign(&untouched, 16, huge)};
  free(malloc(1));
  free(nullptr);
  const int error = errno;
  BOOST_TEST((results == std::array{EINVAL, ENOMEM} && untouched == &untouched && error == EDOM));
}

// NOLINTBEGIN(bugprone-suspicious-realloc-usage): a null result fails the test.
BOOST_AUTO_TEST_CASE(realloc_keeps_the_contents_and_calloc_zeroes) {
  void* volatile block = std::memset(malloc(60), 7, 60);
  BOOST_TEST(fails_with(ENOMEM, [&] { return realloc(block, huge); }));
  block = realloc(block, 5000);
  BOOST_TEST((is_filled(block, 60, 7) && malloc_usable_size(block) == 8192));
  block = realloc(block, 10);
  BOOST_TEST((is_filled(block, 10, 7) && malloc_usable_size(block) == 64));

  block = realloc(block, 0);
  void* zeroed = calloc(6, 10);
  BOOST_TEST((block == nullptr && is_filled(zeroed, 60, 0)));
  free(zeroed);
}
// NOLINTEND(bugprone-suspicious-realloc-usage)

BOOST_AUTO_TEST_CASE(shrinking_succeeds_even_if_the_smaller_class_is_full) {
  BOOST_TEST(ends_with_status(in_child([] {
                                void* volatile block = malloc(100'000);
                                while (malloc(8000) != nullptr) {
                                }
                                child_requires(malloc_usable_size(realloc(block, 8000)) == 262144);
                              }),
                              0));
}

BOOST_AUTO_TEST_CASE(mallinfo_has_true_figures) {
  const struct mallinfo2 before = mallinfo2();
  void* block = malloc(5000);
  const struct mallinfo2 after = mallinfo2();
  const statistics stats = heap().stats();
  free(block);
  BOOST_TEST(
      (after.uordblks == before.uordblks + 8192 && after.fordblks == before.fordblks - 8192));
  BOOST_TEST((after.uordblks == stats.bytes_in_use && after.arena == stats.capacity_bytes));
  BOOST_TEST((mallopt(M_MMAP_MAX, 0) == 1 && malloc_trim(0) == 0));
  const outcome printed = in_child([] {
    malloc_stats();
    child_requires(malloc_info(0, stderr) == 0 && malloc_info(1, stderr) == -1);
  });
  BOOST_TEST(ends_with_status(printed, 0, "bytes in use"));
  BOOST_TEST(contains(printed.err, "capacity=\"" + std::to_string(after.arena)));
}

BOOST_AUTO_TEST_CASE(the_lock_and_the_scopes_cover_malloc) {
  BOOST_TEST(aborts_with("5 bytes: the resource is locked", [] {
    heap().lock();
    free(strdup("text"));
  }));
  BOOST_TEST(
      ends_with_status(in_child([] {
                         void* volatile block = malloc(8);
                         {
                           const forbid_allocation scope{on_violation::throw_error};
                           child_requires(fails_with(ENOMEM, [&] { return realloc(block, 4); }));
                         }
                         heap().lock(on_violation::throw_error);
                         child_requires(fails_with(ENOMEM, [] { return malloc(1); }));
                         child_requires(fails_with(ENOMEM, [&] { return realloc(block, 4); }));
                         // The exception itself comes from the C++ runtime's reserve.
                         try {
                           operator delete(operator new(1));
                         } catch (const allocation_failure&) {
                           _exit(0);
                         }
                         _exit(1);
                       }),
                       0));
}

// With malloc replaced, any allocation by the report would be a further violation.
BOOST_AUTO_TEST_CASE(a_report_allocates_nothing) {
  BOOST_TEST(ends_with_status(in_child([] {
                                heap().lock(on_violation::report);
                                free(malloc(1));
                                child_requires(heap().stats().violation_count == 1);
                              }),
                              0, "backtrace"));
}

BOOST_AUTO_TEST_CASE(threads_and_forks_work) {
  std::atomic<int> failures{0};
  on_threads(4, [&](unsigned) {
    for (int round = 0; round < 20; ++round) {
      std::thread{[] { free(malloc(100)); }}.join();
      failures += wait_for(start_child([] { std::thread{[] { free(malloc(100)); }}.join(); }));
    }
  });
  BOOST_TEST(failures == 0);
}

BOOST_AUTO_TEST_CASE(unmodified_programs_run_on_a_preloaded_heap) {
  const scratch files;
  const std::string script = files.write("script.cmake", "math(EXPR n \"6 * 7\")\nmessage(${n})\n");
  const std::vector<std::string> sort{"sort", "-S", "4M", ISO_639_3};
  const std::string sorted = files.path("sorted");
  run({"sort", "-o", sorted, ISO_639_3});
  for (const std::string mode : {"bounded", "tracking", "debug", "system"}) {
    const std::vector<std::string> settings{"HARDCAP_ALLOC=" + mode};
    BOOST_TEST(ends_with_status(
        preloaded({"sort", "-o", files.path(mode), "-S", "4M", ISO_639_3}, settings), 0));
    BOOST_TEST(ends_with_status(run({"cmp", sorted, files.path(mode)}), 0));
    BOOST_TEST(ends_with_status(preloaded({"cmake", "-P", script}, settings), 0,
                                mode == "tracking" ? "42\nhardcap: " : "42\n"));
  }
  if (counts_lines) return skip_the_rest(with_line_counters);
  BOOST_TEST(ends_with_status(preloaded(sort, {"HARDCAP_FAIL_AFTER=0", "LC_ALL=C"}), 2,
                              "memory exhausted"));
}

BOOST_AUTO_TEST_CASE(the_manual_says_what_each_macro_catches) {
  std::istringstream with_new{run({CATCHES_NEW}).out};
  std::istringstream with_malloc{run({CATCHES_MALLOC}).out};
  const std::string manual = read_file(MANUAL "/resources/global-heap.md");
  int rows = 0;
  for (std::string left, right; std::getline(with_new, left) && std::getline(with_malloc, right);
       ++rows) {
    const std::size_t colon = left.rfind(": ");
    BOOST_TEST(contains(manual, "| " + left.substr(0, colon) + " | " + left.substr(colon + 2) +
                                    " | " + right.substr(colon + 2) + " |"));
  }
  BOOST_TEST(rows == 7);
}

BOOST_AUTO_TEST_SUITE_END()
