// How the preloaded library and the tool of the same build talk to each other.
//
// Results lie in shared memory and are always current, so a process may end in any way. The library
// gets that memory, and gives news, through a socket. It connects anew each time, so the program
// never sees a descriptor, and a process that has dropped its privileges still gets through.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <ctime>

#include <hardcap/core/bits.hpp>
#include <hardcap/core/thread_identity.hpp>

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
  blind_spot
};

// The text follows it.
struct request_header {
  link_text password;
  request_kind kind;
  std::uint64_t number;
};

struct code_range {
  std::uint64_t begin;
  std::uint64_t end;
};

// A module's descriptor holds three sorted lists of ranges, by the addresses in its file.
enum range_list : std::size_t {
  // The code of the functions that --in names, inlined or not.
  matching_code,
  // The first byte of each such function. A tail call may take it off the stack.
  matching_entries,
  // The functions that they reach by tail calls.
  tail_callees,
  range_list_count
};

struct module_reply {
  std::uint32_t id;
  // Where the module's own operator new is, if the library should try it out; or zero.
  std::uint64_t own_new;
  std::array<std::uint32_t, range_list_count> range_counts;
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
using thread_name = std::array<char, 16>;

// The general heaps that the commands offer.
enum class heap_policy : std::uint32_t { thread_cached, thread_safe };

// One for the whole run. The plain fields are set before it starts. The others are flags and counts
// that publish no other data, so they are used relaxed.
struct control_page {
  enum class task : std::uint32_t { size_new, size_malloc, check, cap };
  // The tool moves on to `near` ahead of time, and from then the library reads the clock.
  enum class phase : std::uint32_t { no_rule_applies, near, open };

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
  std::uint32_t thread_pattern_count;
  std::array<std::array<char, 64>, 32> thread_patterns;

  std::atomic<phase> now;
  // Changes when a thread's name or policy may have.
  std::atomic<std::uint32_t> thread_epoch;

  alignas(detail::cache_line) std::atomic<std::uint32_t> thread_patterns_seen;
  std::atomic<bool> has_seen_realtime;
  std::atomic<bool> has_seen_scope;
  // Requests that did not get through, and strays that could not be written down.
  std::atomic<std::uint64_t> lost_requests;
  std::atomic<std::uint64_t> lost_strays;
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

// Strays of one stack on threads of one name. Its frames follow it, innermost first.
struct stray_site {
  static constexpr std::size_t most_frames = 256;

  packed_frame* frames() noexcept { return reinterpret_cast<packed_frame*>(this + 1); }

  // Stored last. Zero ends the list.
  std::uint32_t frame_count;
  bool is_free;
  thread_name thread;
  std::uint64_t first_time;
  std::uint64_t count;
  std::uint64_t bytes;
};

}  // namespace hardcap::tool
