// Chooses the instructions of a module that the recorder patches for --in.
//
// The stacks of allocations leave two questions open. Did the function run at all? One that never
// allocates is on none of them. And did an allocation happen beneath a tail call of the function?
// Its frame is gone by then.
//
// To answer them, the recorder replaces a few instructions with jumps to stubs, which take note and
// then do what the instruction did. Each such instruction is a watch point, of one of two kinds:
// - A probe is an instruction that runs only if the function does. Its stub sets a flag.
// - An exit is a jump that may be a tail call. Its stub also sends the return through a trampoline,
//   so that the function still appears in stacks. Exits are found in the machine code, because
//   DWARF does not list every tail call.
//
// doc/internals/watching.md describes the whole method.
#pragma once

#include <set>

#include "function_body.hpp"

namespace hardcap::tool {

// The addresses of one function's watch points.
struct watched_code {
  std::set<std::uint64_t> probes;
  std::set<std::uint64_t> exits;
  // Whether the function may have a tail call that is not in `exits`: its code could not be
  // decoded, or it has a jump that could not be classified or cannot be patched.
  bool has_unclear_exit = false;
};

// Collects the watch points of one module. Each add_ function also enters the addresses that it has
// chosen in `result`.
class watch_plan {
 public:
  explicit watch_plan(module_file& module) : module_{module} {}

  // Adds probes for an out-of-line function: at the start of each of its ranges, and in each loop
  // that makes a call.
  void add_probes(const function_body& body, watched_code& result);
  // Adds probes for an inlined instance in `body`. Add its exits first, since they too show that it
  // ran.
  void add_probes(const function_body& body, const inlined_code& instance, watched_code& result);
  // Adds the exits in `code`, which is all of `body`, or a part of it if `is_inlined`.
  void add_exits(const function_body& body, const std::vector<code_range>& code, bool is_inlined,
                 watched_code& result);

  // Returns all watch points from the highest address down, which is the order that
  // stub_space::patch_all() needs.
  std::vector<watch_point> points() const;

 private:
  using iterator = function_body::iterator;
  // Whether an instruction stays in the function, may leave it as a tail call, or cannot be told.
  enum class jump_kind { stays, exit, unclear };

  jump_kind classify(const function_body& body, const decoded& jump) const;
  // Returns how many bytes the recorder may overwrite at an instruction: its own, and any padding
  // after it that never runs.
  std::uint8_t patchable_bytes(const function_body& body, const decoded& code) const;
  // Returns the watch point at an instruction, and adds it if it is new.
  watch_point& point_at(const function_body& body, const decoded& code);
  bool has_credible_cfi(const function_body& body) const;
  void add_loop_probes(const function_body& body, iterator first, iterator end,
                       watched_code& result);
  // Puts a probe on an instruction from `first` to `last` inclusive. Returns false if none of them
  // is relocatable.
  bool probe_one_of(const function_body& body, iterator first, iterator last, watched_code& result);

  module_file& module_;
  std::map<std::uint64_t, watch_point, std::greater<>> points_;
};

}  // namespace hardcap::tool
