// Applies the patterns of --in over a whole run.
//
// A pass must mean that the named functions ran and did not allocate, and not merely that nothing
// was seen. So this keeps track of what each pattern matches in each module, of whether that ran,
// and of the calls that doubtful code left undecided. module_matches.hpp defines matching and
// doubtful code.
#pragma once

#include "findings.hpp"
#include "module_matches.hpp"

namespace hardcap::tool {

// A pattern is identified by its index in the list that the constructor gets.
class function_rules {
 public:
  explicit function_rules(const std::vector<std::string>& patterns);

  // Searches a newly loaded module, and writes its watch plan (see range_list) into shared memory
  // for the recorder. Puts the lengths of the plan's parts into `reply`. Returns the memory's
  // descriptor, or -1 if there is nothing to watch.
  int plan_for(module_file& module, bool is_executable, module_reply& reply);

  // Forgets which watch points have run. Call it when the rules begin to apply, since what ran
  // earlier does not count.
  void clear_run_flags();
  // Notes which functions have run, from their watch points. Call it when the rules cease to apply.
  void read_run_flags();

  // Returns the positions of the frames that a pattern matches, innermost first. Being on a stack
  // also shows that those functions have run.
  std::vector<std::size_t> note_matches_in(const named_stack& stack);
  // Notes that a call was made beneath `above`, a frame in doubtful code, and beneath no matching
  // frame.
  void note_doubt(const frame& above);

  // Adds the matches to the findings, with a blind spot for each pattern that cannot be said to
  // pass.
  void add_results_to(findings& found);

 private:
  struct watched_module {
    // Whether the recorder has set `flag` in the watch point at any of these addresses.
    bool any_point_has(const std::set<std::uint64_t>& addresses,
                       volatile bool watch_point::* flag) const;

    module_file* file;
    module_matches matches;
    // The ranges and watch points, as the recorders see them.
    std::unique_ptr<shared_memory> plan{};
    // The copy of `matches.points` in `plan`, where the recorders set the flags.
    watch_point* points = nullptr;
  };

  bool counts_for(std::size_t pattern, const watched_module& module) const;
  // Returns the rest of a sentence that begins with the option, or an empty string if a function
  // that counts has run.
  std::string why_not_seen_to_run(std::size_t pattern,
                                  const std::vector<function_match>& matches) const;
  // Returns "--in 'PATTERN'".
  std::string option(std::size_t pattern) const;

  // The patterns as the user wrote them.
  std::vector<std::string> texts_;
  std::vector<function_pattern> patterns_;
  // The modules with a match or with doubtful code, by id.
  std::map<std::uint32_t, watched_module> modules_;
  // Caches whether a frame matches.
  std::unordered_map<const frame*, bool> matching_frames_;
  // The patterns that match a function outside the system's libraries.
  std::set<std::size_t> patterns_matching_user_code_;
  // The file name of the first module that lacks debug information, other than a system library.
  std::string first_without_debug_info_;
  // The file names of all such modules that are not part of the system, for warnings.
  std::set<std::string> user_modules_without_debug_info_;
  // One message for each pattern and cause that has left a call undecided.
  std::map<module_matches::doubt_key, std::string> doubts_;
};

}  // namespace hardcap::tool
