// The protocol between the command (the `hardcap` process) and the recorder (the library that it
// preloads into the program). Both come from one build, so the protocol has no version.
//
// The results must survive however a process ends: by `_exit`, `exec` or a crash. So the recorder
// writes them straight into memory that it shares with the command, and never has anything to
// flush. It gets that memory, and reports events, by sending requests to the command's Unix socket.
// Each request has a connection of its own, so the recorder leaves no descriptor open in the
// program. The socket is abstract (it has no file), so a process that has dropped its privileges
// can still connect.
//
// The *control page* is the shared memory that holds the settings and counters of the whole run.
// A *blind spot* is a reason why some allocations of a run may have gone unseen.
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

// The environment variable that tells the recorder how to connect. Its value is two random tokens:
// the socket's name, and then a password. The password is needed because any user can list the
// names of abstract sockets.
inline constexpr const char* connection_variable = "HARDCAP_TOOL_LINK";
inline constexpr std::size_t token_length = 24;
using random_token = std::array<char, token_length>;

inline sockaddr_un abstract_address(const random_token& name) noexcept {
  sockaddr_un address{AF_UNIX, "\0hardcap-"};
  std::memcpy(&address.sun_path[9], name.data(), name.size());
  return address;
}

// The requests that a recorder can send. Each may carry a number, a text and one descriptor. Each
// is answered with a module_reply, which is all zeros for most kinds, and at most one descriptor.
enum class request_kind : std::uint32_t {
  // A process has loaded the recorder. The number is its process id, and the text is the path that
  // it was started by. The reply's descriptor holds the control page.
  recorder_loaded,
  // The process has loaded a module. The request carries the module's open file, and its path as
  // the text. The number is 1 for the executable. The reply's descriptor, if there is one, holds
  // the module's watch plan (see range_list).
  module,
  // The process needs shared memory for results. The number is its size in bytes, and the text is
  // the program's path. The reply's descriptor holds the memory.
  memory,
  // The process is starting the program whose path is the text. The number is the id of the process
  // that will run it, or zero if that is not known.
  launch,
  // An `exec` that was announced by `launch` has failed. The number and the text are repeated.
  failed_launch,
  // The text describes a blind spot.
  blind_spot,
  // The process cannot be held to the cap of `hardcap run`, and is about to exit. The text says
  // why.
  cannot_cap,
  // The program is calling dlsym for what may be an allocator extension. The text is the name.
  look_up,
  // The text is to be printed on the command's standard error.
  message,
  // The capped heap has refused an allocation. The number is its size, and the text holds the bytes
  // of a refusal_stack.
  refusal
};

// The start of each request. The request's text fills the rest of the message.
struct request_header {
  random_token password;
  request_kind kind;
  std::uint64_t number;
};

struct code_range {
  bool contains(std::uint64_t address) const noexcept { return begin <= address && address < end; }

  std::uint64_t begin;
  std::uint64_t end;
};

// A module's *watch plan* tells the recorder how to carry out `hardcap check --in`. It consists of
// these sorted lists of code_range, in this order, and then an array of watch_point. Its addresses
// are those of the module's file, without the load bias. See doc/internals/watching.md.
enum range_list : std::size_t {
  // The code of the functions that --in names, inlined or not.
  matching_code,
  // Code that may belong to those functions, where the build has too little information to tell.
  doubtful_code,
  range_list_count
};

// One machine instruction, decoded far enough for the recorder to run it from another address.
struct instruction {
  // Where control goes after an instruction. A `branch` is a conditional jump.
  enum class flow : std::uint8_t {
    falls_through,
    jump,
    branch,
    call,
    indirect_jump,
    indirect_call,
    returns
  };

  std::uint64_t end() const noexcept { return address + length; }

  std::uint64_t address;
  // The destination of a direct jump, branch or call.
  std::uint64_t target;
  std::array<std::uint8_t, 15> bytes;
  std::uint8_t length;
  flow control_flow;

  // The remaining fields are for x86-64 only.

  // The condition code of a branch.
  std::uint8_t condition;
  // The offset of the ModRM byte in `bytes`.
  std::uint8_t operand_at;
  // The offset of a RIP-relative displacement in `bytes`, or zero if there is none.
  std::uint8_t displacement_at;
};

// An instruction that the recorder patches, to learn that it ran or to follow a tail call.
// preload/patches.hpp says how.
struct watch_point {
  // These two flags are the recorder's results. A stub sets `has_run` with a plain store. That is
  // enough, since neither flag publishes other data.
  volatile bool has_run;
  // The recorder could not patch the instruction.
  volatile bool has_failed;
  // The instruction is a jump that may leave the function as a tail call.
  bool is_exit;
  // How many bytes the patch may overwrite: the instruction, and any padding after it that never
  // runs.
  std::uint8_t patchable_bytes;
  instruction code;
  // The instruction is an indirect jump in an inlined function, and may be a `switch` and no tail
  // call. It counts as a `switch` whenever its target lies in `own_code`.
  bool may_be_switch;
  // Set only with `may_be_switch`: the hot and the cold part of the out-of-line function that
  // contains the jump, without its entry point.
  std::array<code_range, 2> own_code;
};

// The command's reply to a request. A `look_up` uses only `must_exit`, a `module` all the fields.
struct module_reply {
  // The module's number in a packed_frame. It is zero if the command cannot read the file.
  std::uint32_t id;
  // The process must exit, because its allocations could bypass the cap.
  bool must_exit;
  // The file address of the module's own operator new, if the recorder has to test whether it sees
  // that function's allocations. Otherwise zero.
  std::uint64_t own_new;
  // The lengths of the watch plan's parts.
  std::array<std::uint32_t, range_list_count> range_counts;
  std::uint32_t point_count;

  std::size_t range_count() const noexcept { return range_counts[0] + range_counts[1]; }
  // The size of the watch plan.
  std::size_t bytes() const noexcept {
    return range_count() * sizeof(code_range) + point_count * sizeof(watch_point);
  }
};

// A code address that means the same in every process: a module's id in the high bits, and an
// address in that module's file in the low bits. The id zero means that the module is unknown, and
// the low bits are then the address in the process.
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

// A program may give each of a million threads its own name. To bound the memory for counts, only
// this many names are told apart, and a thread with any further name counts as `other_threads`.
inline constexpr std::size_t most_thread_names = 256;
inline constexpr thread_name other_threads{"(others)"};

// The thread and the call stack of an allocation that the capped heap has refused.
struct refusal_stack {
  detail::thread_label thread;
  std::uint32_t frame_count;
  std::array<packed_frame, 48> frames;
};

// The policies of the general heap that --policy chooses from.
enum class heap_policy : std::uint32_t { thread_cached, thread_safe };

// The settings and counters that the command shares with all the processes of a run. The command
// sets the plain fields before the program starts. The atomic fields are flags and counts that
// publish no other data, so relaxed ordering is enough.
struct control_page {
  // The subcommand that is running: `size`, `size --malloc`, `check` or `run`.
  enum class task : std::uint32_t { size_new, size_malloc, check, cap };
  // Whether the rules of `check` apply at present. They apply from `opening_time` to
  // `closing_time`, but reading the clock at every allocation would be slow, so the command
  // publishes the phase. Shortly before either time it publishes `near_boundary`, and the recorder
  // then reads the clock itself.
  enum class phase : std::uint32_t { no_rule_applies, near_boundary, open };

  bool has_thread_rules() const noexcept { return watches_realtime || thread_pattern_count != 0; }

  // Returns whether --thread or --realtime applies to a thread with this name and scheduling
  // policy. Also notes which of those rules matched, since a rule that never matches a thread is
  // reported.
  bool match_thread_rules(std::string_view name, int scheduling) noexcept {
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
  // For `size`: whether to sample call stacks.
  bool wants_stacks;
  // For `check`: whether --in, --realtime and --frees were given.
  bool has_function_rules;
  bool watches_realtime;
  bool watches_frees;
  // For `run`: the values of --prefault, --mlock, --policy and --cap.
  bool prefaults;
  bool pins_pages;
  heap_policy policy;
  std::uint64_t cap_bytes;
  // For `check`: the value of --skip.
  std::uint64_t warm_up;
  // When the run started, and when the rules of `check` begin (--after) and cease (--for) to apply.
  // All are values of nanoseconds_now().
  std::uint64_t start_time;
  std::uint64_t opening_time;
  std::uint64_t closing_time;
  // For `check`: the patterns of --thread.
  std::uint32_t thread_pattern_count;
  std::array<std::array<char, 64>, 32> thread_patterns;

  std::atomic<phase> current_phase;
  // Incremented whenever a thread's name or scheduling policy may have changed. That invalidates
  // what the recorders have cached about their threads.
  std::atomic<std::uint32_t> thread_epoch;

  // Bit i is set once pattern i has matched a thread.
  alignas(detail::cache_line) std::atomic<std::uint32_t> thread_patterns_seen;
  std::atomic<bool> has_seen_realtime;
  // Some thread has entered a scope such as forbid_allocation.
  std::atomic<bool> has_seen_scope;
  // The number of requests that did not reach the command.
  std::atomic<std::uint64_t> lost_requests;
  // The calls whose stacks could not be stored, and the bytes that they asked for.
  std::atomic<std::uint64_t> calls_without_stack;
  std::atomic<std::uint64_t> bytes_without_stack;
  // A tail call could not be followed, because no return trampoline was free for it.
  std::atomic<bool> is_out_of_trampolines;
  // For `size`: the last number that was given to a process or a fork. See call_log.
  std::atomic<std::uint64_t> last_number;
  // For `run`: the highest peak of any process, and the total of all their refusals.
  std::atomic<std::uint64_t> peak_bytes;
  std::atomic<std::uint64_t> refusals;

  // For `check`: one shard of the run's totals, chosen by the hash of a thread's identity. A count
  // is incremented by a load and a store, which is cheaper than an atomic read-modify-write. So
  // threads that share a shard may lose counts, and the totals are approximate.
  struct alignas(detail::cache_line) counter_shard {
    std::atomic<std::uint64_t> allocations;
    std::atomic<std::uint64_t> strays;
  };
  std::array<counter_shard, detail::identity_hashes> counter_shards;
};

// The count of all calls that have one call stack and one thread name. The calls are strays for
// `check`, and sampled allocations for `size`. In the shared memory, each counted_stack is followed
// by its frames, innermost first, and then by the next counted_stack.
struct counted_stack {
  // `doubt` and `broken_stack` entries do not count calls. Each has a single frame, which kept the
  // recorder from telling whether some call was a stray: a frame in doubtful code, or the frame at
  // which unwinding failed.
  enum class kind : std::uint8_t { allocation, free, doubt, broken_stack };
  static constexpr std::size_t most_frames = 256;

  packed_frame* frames() noexcept { return reinterpret_cast<packed_frame*>(this + 1); }

  // Stored last, so that a half-written entry still has zero here. Zero ends the list.
  std::uint32_t frame_count;
  kind what;
  thread_name thread;
  std::uint64_t first_time;
  std::uint64_t count;
  std::uint64_t bytes;
};

}  // namespace hardcap::tool
