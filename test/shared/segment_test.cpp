#include <sys/resource.h>
#include <sys/stat.h>

#include <csignal>

#include <hardcap/shared.hpp>

#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {

verdict fails_with(std::error_code code, const std::string& part,
                   const std::function<void()>& action) {
  verdict result{false};
  try {
    action();
    result.message() << "nothing was thrown";
  } catch (const std::system_error& error) {
    result = error.code() == code && contains(error.what(), part);
    result.message() << error.what();
  }
  return result;
}

std::error_code os(std::errc code) { return std::make_error_code(code); }

mode_t mode_of(const std::string& path) {
  struct stat status{};
  stat(path.c_str(), &status);
  return status.st_mode & 0777U;
}

std::string patched(std::string contents, std::size_t offset, const std::string& bytes) {
  return contents.replace(offset, bytes.size(), bytes);
}

struct places : scratch {
  ~places() { shared_segment::remove(name); }

  std::string stored(const std::string& original) const {
    return write(original, read_file(STORED_SEGMENTS "/" + original));
  }

  std::string name = "hardcap-test-" + std::to_string(getpid());
  std::string file = path("segment");
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(segments, places)

BOOST_AUTO_TEST_CASE(a_named_segment_is_created_opened_and_removed) {
  BOOST_TEST(fails_with(os(std::errc::no_such_file_or_directory), name,
                        [&] { shared_segment::open(name); }));
  shared_segment first = shared_segment::create(name, 1 << 16);
  BOOST_TEST(mode_of("/dev/shm/" + name) == 0600U);
  BOOST_TEST(
      fails_with(os(std::errc::file_exists), name, [&] { shared_segment::create(name, 8192); }));
  shared_segment second = shared_segment::open("/" + name);
  BOOST_TEST((second.size() == 1 << 16 && second.base() != first.base()));
  BOOST_TEST(shared_segment::open_or_create(name, 8192).size() == second.size());
  BOOST_TEST((shared_segment::remove(name) && !shared_segment::remove(name)));

  shared_buddy_resource heap{first};
  BOOST_TEST(second.root<int>() == nullptr);
  first.set_root(new (heap.allocate(4)) int{42});
  first = std::move(second);
  BOOST_TEST(*first.root<int>() == 42);
  BOOST_TEST(aborts_with("outside the segment", [&] { first.set_root(&heap); }));
}

BOOST_AUTO_TEST_CASE(a_file_has_its_mode_and_its_space) {
  shared_segment::create_file(file, 1 << 20, 0, 0666);
  struct stat status{};
  stat(file.c_str(), &status);
  BOOST_TEST(mode_of(file) == 0666U);
  BOOST_TEST(status.st_blocks * 512 >= 1 << 20);
  BOOST_TEST(shared_segment::remove_file(file));
  BOOST_TEST(fails_with(os(std::errc::is_a_directory), "remove",
                        [&] { shared_segment::remove_file(path(".")); }));
}

BOOST_AUTO_TEST_CASE(a_failed_creation_says_why_and_leaves_nothing) {
  const auto invalid = os(std::errc::invalid_argument);
  BOOST_TEST(
      fails_with(invalid, "the size is 100", [&] { shared_segment::create_file(file, 100); }));
  BOOST_TEST(
      fails_with(invalid, "maximum 8192", [&] { shared_segment::create_file(file, 9000, 8192); }));
  BOOST_TEST(fails_with(invalid, "anonymous", [] { shared_segment::anonymous(SIZE_MAX); }));
  BOOST_TEST(fails_with(os(std::errc::not_enough_memory), "reserving",
                        [] { shared_segment::anonymous(std::size_t{15} << 40U); }));
  BOOST_TEST(ends_with_status(
      in_child([&] {
        // A limit on the size of files stands in for a full file system.
        const rlimit limit{1 << 16, 1 << 16};
        setrlimit(RLIMIT_FSIZE, &limit);
        std::signal(SIGXFSZ, SIG_IGN);
        const auto too_large = os(std::errc::file_too_large);
        child_requires(
            fails_with(too_large, file, [&] { shared_segment::create_file(file, 1 << 20); }));
        shared_segment small = shared_segment::anonymous(8192, 1 << 20);
        child_requires(fails_with(too_large, "grow", [&] { small.grow(1 << 20); }));
        child_requires(small.size() == 8192);
      }),
      0));
  BOOST_TEST(!std::filesystem::exists(file));
}

BOOST_AUTO_TEST_CASE(a_bad_segment_is_refused_and_left_unchanged) {
  const std::string good = read_file(stored("buddy-v1.segment"));
  const std::string zeros(8, '\0');
  const std::vector<std::tuple<std::string, segment_error, const char*>> cases{
      {"", segment_error::empty, "is empty"},
      {std::string(8192, '\0'), segment_error::half_built, "half built"},
      {patched(good, 24, zeros), segment_error::half_built, "creator died"},
      {"#!/bin/sh\n", segment_error::foreign, "not a hardcap segment"},
      {good.substr(0, 20), segment_error::truncated, "truncated"},
      {good.substr(0, good.size() - 1), segment_error::truncated, "truncated"},
      {patched(good, 8, "\2"), segment_error::newer_format, "format version 2"},
      {patched(good, 12, "\4"), segment_error::other_word_size, "word size"},
      {patched(good, 16, zeros), segment_error::damaged, "damaged"},
  };
  for (const auto& [contents, code, part] : cases) {
    write("segment", contents);
    BOOST_TEST(fails_with(code, part, [&] { shared_segment::open_file(file); }));
    BOOST_TEST((read_file(file) == contents));
  }
  BOOST_TEST(fails_with(segment_error::foreign, "/dev/null",
                        [] { shared_segment::open_file("/dev/null"); }));
  BOOST_TEST(make_error_code(segment_error::empty).category().name() == "hardcap segment");
}

BOOST_AUTO_TEST_CASE(a_wrong_or_damaged_heap_is_refused) {
  const std::string good = read_file(stored("buddy-v1.segment"));
  // The smallest block, the laid-out size, and the head of a free list.
  for (const std::size_t offset : {260U, 270U, 367U}) {
    shared_segment segment =
        shared_segment::open_file(write("segment", patched(good, offset, "w")));
    BOOST_TEST(
        fails_with(segment_error::damaged, file, [&] { shared_buddy_resource{segment}.reset(); }));
    BOOST_TEST(fails_with(segment_error::other_heap, "as a linear arena",
                          [&] { shared_linear_resource{segment}.reset(); }));
  }
  shared_segment tiny = shared_segment::anonymous(5000);
  BOOST_CHECK_THROW(shared_buddy_resource(tiny, 1024), std::invalid_argument);
  BOOST_CHECK_THROW(shared_buddy_resource(tiny, 8192), std::invalid_argument);
  BOOST_TEST(shared_buddy_resource{tiny}.check_integrity());
}

// The stored files are never regenerated: every release must open them as they are.
BOOST_AUTO_TEST_CASE(a_stored_version_1_buddy_opens_whole) {
  shared_segment segment = shared_segment::open_file(stored("buddy-v1.segment"));
  shared_buddy_resource heap{segment};
  const statistics stats = heap.stats();
  BOOST_TEST(segment.root<char>() == "a version 1 segment");
  BOOST_TEST((heap.check_integrity() && segment.size() == 8192 && segment.max_size() == 65536));
  BOOST_TEST((stats.alloc_count == 3 && stats.dealloc_count == 1 && stats.failure_count == 1));
  BOOST_TEST(
      (stats.bytes_in_use == 544 && stats.peak_bytes_used == 672 && stats.largest_request == 500));
  segment.grow(65536);
  BOOST_TEST(model(heap, {300, 6}, 1).run(300, [&] { return heap.check_integrity(); }) == "");
  heap.deallocate(segment.root<char>(), 20);
  BOOST_TEST(heap.stats().bytes_in_use == 512U);
}

BOOST_AUTO_TEST_CASE(a_stored_version_1_pool_opens_whole) {
  shared_segment segment = shared_segment::open_file(stored("pool-v1.segment"));
  shared_block_resource pool{segment, 24};
  BOOST_TEST(segment.root<char>() == "a version 1 pool");
  BOOST_TEST(
      (pool.block_count() == 600 && pool.peak_blocks_used() == 550 && pool.alloc_count() == 551));
  BOOST_TEST((pool.blocks_in_use() == 546 && pool.stats().failure_count == 1));
  pool.deallocate(segment.root<char>(), 24);
  BOOST_TEST(exhaust(pool, 24).size() == 55U);
}

BOOST_AUTO_TEST_CASE(a_damaged_or_different_pool_is_refused_and_left_unchanged) {
  const std::string good = read_file(stored("pool-v1.segment"));
  const auto refuses_pool = [&](segment_error code, const char* part, const std::string& contents,
                                size_class wanted) {
    shared_segment segment = shared_segment::open_file(write("segment", contents));
    const verdict result = fails_with(
        code, part, [&] { shared_block_resource{segment, wanted.size, wanted.count}.lock(); });
    BOOST_TEST((read_file(file).substr(4096) == contents.substr(4096)));
    return result;
  };
  // The count, a hint, a pending leaf, the high-water mark, a leaf beyond that, and the root.
  for (const std::size_t offset : {4106U, 4162U, 4170U, 4290U, 4416U + 8 * 20, 4416U + 256}) {
    BOOST_TEST(
        refuses_pool(segment_error::damaged, "damaged", patched(good, offset, "w"), {0, 24}));
  }
  BOOST_TEST(refuses_pool(segment_error::newer_format, "pool format version 2",
                          patched(good, 4096, "\2"), {0, 24}));
  BOOST_TEST(refuses_pool(segment_error::other_heap, "600 blocks of 24 bytes", good, {0, 32}));
  BOOST_TEST(refuses_pool(segment_error::other_heap, "600 blocks of 24 bytes", good, {500, 24}));
  BOOST_TEST(refuses_pool(segment_error::other_heap, "as a block pool",
                          read_file(stored("buddy-v1.segment")), {0, 24}));

  shared_segment small = shared_segment::anonymous(shared_block_segment_size(10, 64));
  BOOST_CHECK_THROW(shared_block_resource(small, 64, 11), std::invalid_argument);
  BOOST_CHECK_THROW(shared_block_resource(small, 0), std::invalid_argument);
  BOOST_TEST(shared_block_resource(small, 64).block_count() == 10U);
}

BOOST_AUTO_TEST_CASE(two_mappings_of_a_pool_free_each_others_blocks) {
  shared_segment first = shared_segment::create(name, 1 << 16);
  shared_segment second = shared_segment::open(name);
  shared_segment::remove(name);
  shared_block_resource sender{first, 128};
  shared_block_resource receiver{second, 128};
  first.set_root(std::strcpy(bytes_of(sender.allocate(128)), "no copy"));
  BOOST_TEST((second.root<char>() != first.root<char>() && receiver.owns(second.root<char>())));
  BOOST_TEST(second.root<char>() == "no copy");
  receiver.deallocate(second.root<char>(), 128);
  BOOST_TEST(aborts_with("double free", [&] { sender.deallocate(first.root<char>(), 128); }));
  receiver.lock(on_violation::throw_error);
  BOOST_TEST(refuses(failure_reason::locked, "locked", sender, 8));
}

BOOST_AUTO_TEST_CASE(a_stored_version_1_arena_opens_whole) {
  shared_segment segment = shared_segment::open_file(stored("linear-v1.segment"));
  shared_linear_resource arena{segment};
  BOOST_TEST(segment.root<char>() == "a version 1 segment");
  BOOST_TEST((arena.used() == 20 && arena.peak() == 200 && arena.stats().alloc_count == 2));
  BOOST_TEST(refuses(failure_reason::locked, "locked", arena, 1));
}

BOOST_AUTO_TEST_CASE(racing_processes_end_with_one_sound_heap) {
  for (int round = 0; round < 40; ++round) {
    const auto contend = [&] {
      shared_segment segment = shared_segment::open_or_create_file(file, 1 << 18);
      shared_buddy_resource heap{segment};
      child_requires(heap.try_allocate(100) != nullptr && heap.check_integrity());
    };
    const pid_t first = start_child(contend);
    const pid_t second = start_child(contend);
    BOOST_TEST(wait_for(first) + wait_for(second) == 0);
    shared_segment segment = shared_segment::open_file(file);
    BOOST_TEST(shared_buddy_resource{segment}.stats().blocks_in_use == 2U);
    shared_segment::remove_file(file);
  }
}

BOOST_AUTO_TEST_SUITE_END()
