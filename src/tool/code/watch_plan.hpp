// Chooses the instructions of a module that the recorder diverts.
//
// A stack cannot show that a function ran, nor that it has left by a tail call. So a function gets
// *probes*, instructions that run only if it does, and a point on each *exit*, a jump that leaves
// it. Debug information does not list every tail call; only the machine code does.
#pragma once

#include <set>

#include "function_body.hpp"

namespace hardcap::tool {

// The points of one function, by their addresses.
struct watched_code {
  std::set<std::uint64_t> probes;
  std::set<std::uint64_t> exits;
  // The code is not readable, or has a jump of which the unwind table does not tell what it is.
  bool has_unclear_exit = false;
};

class watch_plan {
 public:
  explicit watch_plan(module_file& module) : module_{module} {}

  // For a whole function, and for a copy in one. Add a copy's exits first, since they are evidence
  // too.
  void add_probes(const function_body& body, watched_code& result);
  void add_probes(const function_body& body, const inlined_copy& copy, watched_code& result);
  // `code` is all of `body`, or if `is_inlined`, a part of it.
  void add_exits(const function_body& body, const std::vector<code_range>& code, bool is_inlined,
                 watched_code& result);

  // From the highest address down, which is the order that the recorder needs.
  std::vector<watch_point> points() const;

 private:
  using iterator = function_body::iterator;
  enum class jump_kind { stays, exit, unclear };

  jump_kind kind_of(const function_body& body, const decoded& jump) const;
  std::uint8_t room_of(const function_body& body, const decoded& code) const;
  watch_point& point_at(const function_body& body, const decoded& code);
  bool has_credible_table(const function_body& body) const;
  void add_loop_probes(const function_body& body, iterator first, iterator end,
                       watched_code& result);
  // False if none of them can be moved.
  bool probe_one_of(const function_body& body, iterator first, iterator last, watched_code& result);

  module_file& module_;
  std::map<std::uint64_t, watch_point, std::greater<>> points_;
};

}  // namespace hardcap::tool
