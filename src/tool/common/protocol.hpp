// How the preloaded library and the tool of the same build talk to each other.
//
// Results lie in shared memory and are always current, so a process may end in any way. The library
// gets that memory, and gives news, through a socket. It connects anew each time, so the program
// never sees a descriptor, and a process that has dropped its privileges still gets through.
#pragma once

#include <sched.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <ctime>
#include <string_view>

#include <hardcap/base/bits.hpp>
#include <hardcap/platform/thread_identity.hpp>

#include "pattern.hpp"
#include "platform/linux/system.hpp"

namespace hardcap::tool {

// Its value is the socket's name and then a password, since any user can see the name.
inline constexpr const char* link_variable = "HARDCAP_TOOL_LINK";
inline constexpr std::size_t link_part = 24;
using link_text = std::array<char, link_part>;

inline sockaddr_un abstract_address(const link_text& name) noexcept {
  sockaddr_un address{AF_UNIX, "\0hardcap-"};
  std::memcpy(&address.sun_path[9], name.data(), name.size());
  return address;
}

enum class request_kind : std::uint32_t {
  // A program has loaded the library. `number` is its process id, and the text the path that it
  // was started by. The reply has the control page.
  arrival,
  // A module, as a descriptor and a path. `number` is 1 for the executable.
  module,
  // `number` bytes for results. The text is the program's path.
  memory,
  // A program is being started, with the process id `number` if that is known.
  launch,
  failed_launch,
  // The text says why something cannot be seen.
  blind_spot,
  // The text says why the process cannot be capped. It ends now.
  cannot_cap,
  // The program has looked up the function that the text names, with dlsym.
  look_up,
  // The text is a message for standard error.
  message,
  // The cap has refused `number` bytes. The text is the bytes of a refusal_stack.
  refusal
};

// The text follows it.
struct request_header {
  link_text password;
  request_kind kind;
  std::uint64_t number;
};

struct code_range {
  bool contains(std::uint64_t address) const noexcept { return begin <= address && address < end; }

  std::uint64_t begin;
  std::uint64_t end;
};

// A module's descriptor holds two sorted lists of ranges and then its watch points, all by the
// addresses in its file.
enum range_list : std::size_t {
  // The code of the functions that --in names, inlined or not.
  matching_code,
  // Code that may be theirs, where the build does not tell.
  doubtful_code,
  range_list_count
};

struct instruction {
  enum class flow : std::uint8_t {
    onward,
    jump,
    branch,
    call,
    indirect_jump,
    indirect_call,
    returns
  };

  std::uint64_t end() const noexcept { return address + length; }

  std::uint64_t address;
  // Of a jump, branch or call.
  std::uint64_t target;
  std::array<std::uint8_t, 15> bytes;
  std::uint8_t length;
  flow then;
  // On x86-64: a branch's condition, and the positions of the ModRM byte and of a displacement
  // from the instruction pointer. The last is zero if there is none.
  std::uint8_t condition;
  std::uint8_t operand_at;
  std::uint8_t displacement_at;
};

// An instruction that the library diverts through a stub. preload/diversions.hpp says how.
struct watch_point {
  // Stubs store to this with a plain instruction. Neither flag publishes anything else.
  volatile bool has_run;
  volatile bool has_failed;
  // It may leave the function as a tail call.
  bool is_exit;
  // Its own bytes, and any padding after it that never runs.
  std::uint8_t room;
  instruction code;
  // It is an indirect jump that may be a `switch`. It is one if it goes to the function's own code.
  bool may_stay;
  std::array<code_range, 2> own_code;
};

struct module_reply {
  std::uint32_t id;
  // The process must end, since it would get round the cap.
  bool refuses;
  // Where the module's own operator new is, if the library should try it out; or zero.
  std::uint64_t own_new;
  std::array<std::uint32_t, range_list_count> range_counts;
  std::uint32_t point_count;

  std::size_t range_count() const noexcept { return range_counts[0] + range_counts[1]; }
  std::size_t bytes() const noexcept {
    return range_count() * sizeof(code_range) + point_count * sizeof(watch_point);
  }
};

// A module's id above an address in its file. Zero is no module.
struct packed_frame {
  static constexpr unsigned offset_width = 48;

  std::uint32_t module() const noexcept { return static_cast<std::uint32_t>(bits >> offset_width); }
  std::uint64_t offset() const noexcept { return bits % (std::uint64_t{1} << offset_width); }
  bool operator==(packed_frame other) const noexcept { return bits == other.bits; }
  bool operator<(packed_frame other) const noexcept { return bits < other.bits; }

  std::uint64_t bits;
};

inline std::uint64_t nanoseconds_now() noexcept {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<std::uint64_t>(now.tv_sec) * 1'000'000'000 +
         static_cast<std::uint64_t>(now.tv_nsec);
}

// Linux keeps 15 bytes of a thread's name.
using detail::thread_name;

inline std::string_view name_in(const thread_name& name) noexcept {
  return {name.data(), strnlen(name.data(), name.size())};
}

// A program may name each of a million threads. Further names count as this one.
inline constexpr std::size_t most_thread_names = 256;
inline constexpr thread_name other_threads{"(others)"};

struct refusal_stack {
  detail::thread_label thread;
  std::uint32_t frame_count;
  std::array<packed_frame, 48> frames;
};

// The general heaps that the commands offer.
enum class heap_policy : std::uint32_t { thread_cached, thread_safe };

// One for the whole run. The plain fields are set before it starts. The others are flags and counts
// that publish no other data, so they are used relaxed.
struct control_page {
  enum class task : std::uint32_t { size_new, size_malloc, check, cap };
  // Around the opening and the closing time it is `near`, and the library reads the clock.
  enum class phase : std::uint32_t { no_rule_applies, near, open };

  bool has_thread_rules() const noexcept { return watches_realtime || thread_pattern_count != 0; }

  // Whether --thread or --realtime applies to a thread. Notes each rule that has met one.
  bool judge_thread(std::string_view name, int scheduling) noexcept {
    scheduling &= ~SCHED_RESET_ON_FORK;
    bool applies = watches_realtime && (scheduling == SCHED_FIFO || scheduling == SCHED_RR ||
                                        scheduling == SCHED_DEADLINE);
    if (applies) has_seen_realtime.store(true, std::memory_order_relaxed);
    for (std::uint32_t index = 0; index < thread_pattern_count; ++index) {
      if (!matches(thread_patterns[index].data(), name)) continue;
      thread_patterns_seen.fetch_or(1U << index, std::memory_order_relaxed);
      applies = true;
    }
    return applies;
  }

  task job;
  bool wants_stacks;
  bool has_function_rules;
  bool watches_realtime;
  bool watches_frees;
  bool prefaults;
  bool locks_pages;
  heap_policy policy;
  std::uint64_t cap_bytes;
  std::uint64_t warm_up;
  std::uint64_t start_time;
  std::uint64_t opening_time;
  std::uint64_t closing_time;
  std::uint32_t thread_pattern_count;
  std::array<std::array<char, 64>, 32> thread_patterns;

  std::atomic<phase> now;
  // Changes when a thread's name or policy may have.
  std::atomic<std::uint32_t> thread_epoch;

  alignas(detail::cache_line) std::atomic<std::uint32_t> thread_patterns_seen;
  std::atomic<bool> has_seen_realtime;
  std::atomic<bool> has_seen_scope;
  // Requests that did not get through, and calls whose stack could not be written down.
  std::atomic<std::uint64_t> lost_requests;
  std::atomic<std::uint64_t> calls_without_stack;
  std::atomic<std::uint64_t> bytes_without_stack;
  // A tail call went unmarked, since the table of marks was full.
  std::atomic<bool> has_lost_marks;
  // The last number that a call_log has given to a process or a fork.
  std::atomic<std::uint64_t> last_number;
  // Under a cap: the highest peak of any process, and the refusals of all.
  std::atomic<std::uint64_t> peak_bytes;
  std::atomic<std::uint64_t> refusals;

  // By the hash of a thread. Threads that share one may lose a count.
  struct alignas(detail::cache_line) tally {
    std::atomic<std::uint64_t> allocations;
    std::atomic<std::uint64_t> strays;
  };
  std::array<tally, detail::identity_hashes> tallies;
};

// The calls of one stack on threads of one name: strays for `check`, and samples for `size`. Its
// frames follow it, innermost first, and then the next counted_stack.
struct counted_stack {
  // The last two are no calls. Each is one frame above a call that could not be judged: a frame in
  // doubtful code, or the one at which the stack broke off.
  enum class kind : std::uint8_t { allocation, free, doubt, broken_stack };
  static constexpr std::size_t most_frames = 256;

  packed_frame* frames() noexcept { return reinterpret_cast<packed_frame*>(this + 1); }

  // Stored last. Zero ends the list.
  std::uint32_t frame_count;
  kind what;
  thread_name thread;
  std::uint64_t first_time;
  std::uint64_t count;
  std::uint64_t bytes;
};

}  // namespace hardcap::tool
