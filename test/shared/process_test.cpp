// Segments in the processes that really use them: containers, daemons, and older programs.
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>

#include <hardcap/shared.hpp>

#include "support/scratch.hpp"
#include "support/test.hpp"

namespace {

bool enter_new_namespace() {
  return unshare(CLONE_NEWPID) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0;
}

bool has_namespaces() {
  return wait_for(start_child([] { child_requires(enter_new_namespace()); })) == 0;
}

// Runs `body` as process 1 of a new PID namespace, so that all such processes share a thread id.
class container {
 public:
  explicit container(const std::function<void()>& body) {
    std::array<int, 2> ends{};
    BOOST_REQUIRE(pipe(ends.data()) == 0);
    parent_ = start_child([&] {
      child_requires(enter_new_namespace());
      const pid_t first = start_child(body);
      child_requires(write(ends[1], &first, sizeof first) == sizeof first);
      _exit(wait_for(first));
    });
    BOOST_REQUIRE(read(ends[0], &first_, sizeof first_) == sizeof first_);
    for (const int end : ends) close(end);
  }

  // Whether it was still running.
  bool stop() const {
    kill(first_, SIGKILL);
    return wait_for(parent_) == 128 + SIGKILL;
  }

 private:
  pid_t parent_ = 0;
  pid_t first_ = 0;
};

// Ends the process if one of its blocks is given to another.
[[noreturn]] void keep_blocks(shared_segment& segment, unsigned char owner) {
  shared_buddy_resource heap{segment};
  std::array<void*, 32> held{};
  for (std::minstd_rand random{owner};;) {
    void*& block = held[random() % held.size()];
    child_requires(block == nullptr || is_filled(block, 16, owner));
    if (block != nullptr) heap.deallocate(block, 16);
    block = std::memset(heap.allocate(std::size_t{16} << random() % 4), owner, 16);
  }
}

// Gives one system call of this process another outcome.
void intercept(unsigned call, unsigned action) {
  std::array<sock_filter, 4> rules{{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, action),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{static_cast<unsigned short>(rules.size()), rules.data()};
  child_requires(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  child_requires(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

// Takes the locks that release 1.0 takes when it opens a segment. False if it would give up.
bool open_as_release_1_0(int descriptor) {
  const auto lock = [descriptor](off_t byte, short type) {
    struct flock range{type, SEEK_SET, byte, 1, 0};
    return fcntl(descriptor, F_OFD_SETLK, &range) == 0;
  };
  return lock(0, F_WRLCK) && lock(1, F_RDLCK) && lock(0, F_UNLCK);
}

struct places : scratch {
  std::string file = path("segment");
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(shared_processes, places)

// Far more namespaces come and go than the segment has mutexes for.
BOOST_AUTO_TEST_CASE(kills_in_other_pid_namespaces_harm_no_one,
                     *only_where(has_namespaces, "no PID namespaces")) {
  shared_segment segment = shared_segment::create_file(file, 1 << 18);
  shared_buddy_resource heap{segment};
  const container inheritor{[&] { keep_blocks(segment, 1); }};
  const container opener{[&] {
    shared_segment own = shared_segment::open_file(file);
    keep_blocks(own, 2);
  }};
  for (unsigned round = 0; round < 500; ++round) {
    const shared_flag has_joined;
    const container victim{[&] {
      shared_segment own = round % 2 == 0 ? shared_segment::open_file(file) : std::move(segment);
      const shared_buddy_resource joined{own};
      for (has_joined.set();;) joined.stats();
    }};
    wait_until([&] { return has_joined.is_set(); });
    // The sleep only varies the moment of the kill.
    usleep(round % 7 * 500);
    BOOST_REQUIRE(victim.stop());
    BOOST_REQUIRE(heap.check_integrity());
  }
  BOOST_TEST(inheritor.stop());
  BOOST_TEST(opener.stop());
}

BOOST_AUTO_TEST_CASE(growth_without_fallocate_writes_to_no_live_byte) {
  const outcome result = in_child([&] {
    intercept(SYS_fallocate, SECCOMP_RET_ERRNO | EOPNOTSUPP);
    // That is how posix_fallocate would write into the middle of the file.
    intercept(SYS_pwrite64, SECCOMP_RET_KILL_PROCESS);
    shared_segment segment = shared_segment::create_file(file, 1 << 16, 1 << 22);
    shared_linear_resource arena{segment};
    on_threads(3, [&](unsigned index) {
      const auto stamp = static_cast<unsigned char>(index + 1);
      std::vector<void*> blocks;
      for (std::size_t size = 1 << 16; size <= 1 << 22; size += 5000) {
        segment.grow(size);
        if (void* block = arena.try_allocate(2000))
          blocks.push_back(std::memset(block, stamp, 2000));
      }
      for (void* block : blocks) child_requires(is_filled(block, 2000, stamp));
    });
    child_requires(shared_segment::open_file(file).size() == segment.size());
  });
  BOOST_TEST(ends_with_status(result, 0));
}

BOOST_AUTO_TEST_CASE(a_segment_takes_no_standard_stream) {
  const std::string name = "hardcap-test-" + std::to_string(getpid());
  BOOST_TEST(wait_for(start_child([&] {
               for (const int stream : {0, 1, 2}) close(stream);
               const std::array segments{shared_segment::anonymous(8192),
                                         shared_segment::create_file(file, 8192),
                                         shared_segment::open_file(file),
                                         shared_segment::open_or_create_file(file, 8192),
                                         shared_segment::create(name, 8192),
                                         shared_segment::open(name)};
               for (const int stream : {0, 1, 2}) child_requires(fcntl(stream, F_GETFD) == -1);
             })) == 0);
  shared_segment::remove(name);
}

BOOST_AUTO_TEST_CASE(open_or_create_waits_as_long_as_the_creator_lives) {
  const auto slow_creator = [&](void (*then)(int)) {
    const pid_t child = start_child([&] {
      std::signal(SIGSYS, then);
      intercept(SYS_fallocate, SECCOMP_RET_TRAP);
      shared_segment::create_file(file, 8192);
    });
    wait_until([&] { return std::filesystem::exists(file); });
    return child;
  };
  static const char* unfinished = nullptr;
  unfinished = file.c_str();
  static const shared_flag is_opening;
  // Once we wait for it, it takes longer than open() would wait, and then gives up.
  pid_t creator = slow_creator([](int) {
    wait_until([] { return is_opening.is_set() && is_asleep(getppid()); });
    usleep(1'500'000);
    _exit(unlink(unfinished));
  });
  is_opening.set();
  BOOST_TEST(shared_segment::open_or_create_file(file, 9000).size() == 9000U);
  BOOST_TEST(wait_for(creator) == 0);

  shared_segment::remove_file(file);
  creator = slow_creator([](int) { _exit(0); });
  BOOST_CHECK_EXCEPTION(shared_segment::open_or_create_file(file, 9000), std::system_error,
                        [](const auto& error) { return error.code() == segment_error::empty; });
  wait_for(creator);
}

BOOST_AUTO_TEST_CASE(of_an_old_and_a_new_program_the_second_is_refused) {
  shared_segment::create_file(file, 8192);
  const int old_program = open(file.c_str(), O_RDWR);
  {
    const shared_segment new_program = shared_segment::open_file(file);
    BOOST_TEST(!open_as_release_1_0(old_program));
  }
  BOOST_TEST(open_as_release_1_0(old_program));
  BOOST_CHECK_EXCEPTION(shared_segment::open_file(file), std::system_error, [](const auto& error) {
    return !!contains(error.what(), "built with hardcap 1.0 has it open");
  });
  close(old_program);
  BOOST_TEST(shared_segment::open_file(file).size() == 8192U);
}

BOOST_AUTO_TEST_SUITE_END()
