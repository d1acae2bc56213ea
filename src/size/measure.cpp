#include "measure.hpp"

#include <sys/wait.h>

#include <csignal>
#include <cstring>
#include <fstream>
#include <memory>

#include "call_sites.hpp"
#include "error.hpp"
#include "process.hpp"

namespace hardcap::size {
namespace {

namespace fs = std::filesystem;

// Beside the tool in a build tree, and under the library directory once installed.
fs::path find_recorder(bool counts_malloc, const scratch_directory& scratch) {
  const fs::path name = counts_malloc ? "libhardcap-recorder-malloc.so" : "libhardcap-recorder.so";
  const fs::path home = fs::read_symlink("/proc/self/exe").parent_path();
  fs::path found = fs::exists(home / name) ? home / name : home / HARDCAP_SIZE_RECORDERS / name;
  if (!fs::exists(found)) throw error{"the recorder " + found.string() + " is missing. Reinstall."};
  // LD_PRELOAD cannot quote its separators.
  if (found.string().find_first_of(" :") == std::string::npos) return found;
  fs::create_symlink(found, scratch.path() / name);
  return scratch.path() / name;
}

profile profile_of(record& process, bool counts_malloc) {
  const std::string program = text_in(process.program);
  if ((process.flags & (record::has_own_new | record::has_own_malloc)) != 0) {
    throw error{program + " has its own " +
                ((process.flags & record::has_own_new) != 0 ? "operator new" : "malloc") +
                ", which the recorder cannot see. Measure a build without the replacement, such "
                "as HARDCAP_GLOBAL_NEW or a sanitizer."};
  }
  const live_state& live = process.live;
  if ((process.flags & record::is_incomplete) != 0 || live.used_buckets > bucket_count ||
      process.sample_count > process.samples.size()) {
    throw error{"the record of " + program +
                " is incomplete: the process was killed, ran out of memory or overwrote it."};
  }
  // Allocations since the last free are not in the peaks yet.
  raise_peaks(process.peaks, live, 0, live.used_buckets);
  note_shares_if_at_peak(process);
  profile result;
  result.counts_malloc = counts_malloc;
  result.programs = {fs::path{program}.filename().string()};
  result.peak_bytes = process.peak_bytes;
  result.peak_buddy_bytes = process.peak_buddy_bytes;
  result.microseconds_per_sample = process.microseconds_per_sample;
  result.samples.assign(process.samples.data(), process.samples.data() + process.sample_count);
  // A bucket that a forked child inherited may have stayed empty there.
  std::vector<std::size_t> kept;
  for (std::size_t at = 0; at < live.used_buckets; ++at) {
    if (process.peaks[at][at] > 0) kept.push_back(at);
  }
  for (auto first = kept.begin(); first != kept.end(); ++first) {
    result.buckets.push_back(live.buckets[*first]);
    std::vector<std::uint64_t>& row = result.peaks.emplace_back();
    for (auto last = first; last != kept.end(); ++last) {
      row.push_back(static_cast<std::uint64_t>(process.peaks[*first][*last]));
    }
  }
  return result;
}

}  // namespace

measurement measure(const std::vector<std::string>& command, bool counts_malloc, bool wants_sites) {
  const scratch_directory scratch;
  const fs::path records = scratch.path() / "records";
  fs::create_directory(records);
  std::string preload = "LD_PRELOAD=" + find_recorder(counts_malloc, scratch).string();
  if (const char* others = std::getenv("LD_PRELOAD")) preload += std::string{":"} + others;
  std::vector<std::string> settings{preload, record_directory_variable + ("=" + records.string())};
  if (wants_sites) settings.push_back(record_stacks_variable + std::string{"=1"});

  const std::string& name = command.front();
  const finished_process child = run_process(command, settings);
  if (WIFSIGNALED(child.status)) {
    const int number = WTERMSIG(child.status);
    throw error{name + " was killed by signal " + std::to_string(number) + " (" +
                    strsignal(number) + "). Its run is incomplete, so there is no budget.",
                128 + number};
  }

  measurement result;
  result.exit_status = WEXITSTATUS(child.status);
  call_sites sites;
  bool was_preloaded = false;
  const auto process = std::make_unique<record>();
  for (const fs::path& file : fs::directory_iterator{records}) {
    if (!std::ifstream{file, std::ios::binary}.read(reinterpret_cast<char*>(process.get()),
                                                    sizeof(record))) {
      result.warnings.emplace_back("a process could not write its record, and is left out.");
      continue;
    }
    was_preloaded = was_preloaded || process->process == child.id;
    if (process->process > 0 && kill(process->process, 0) == 0) {
      result.warnings.push_back(
          "process " + std::to_string(process->process) +
          " may still be running. What it allocates from now on is left out.");
    }
    result.needs = merge(result.needs, profile_of(*process, counts_malloc));
    sites.add(*process);
  }
  if (!was_preloaded) {
    throw error{"the recorder was not loaded into " + name +
                ". It is statically linked, set-user-ID, built with a sanitizer or for another "
                "machine, or could not start. Measure a plain, dynamically linked build."};
  }
  if (result.needs.buckets.empty()) {
    throw error{name + " made no allocation that the recorder could see, so there is no budget. " +
                (counts_malloc ? "Did it do its work?"
                               : "For a C program, or one linked with -static-libstdc++, add "
                                 "--malloc.")};
  }
  if (result.exit_status != 0) {
    result.warnings.push_back(name + " exited with status " + std::to_string(result.exit_status) +
                              ". The figures cover only what it did until then.");
  }
  result.needs.sites = sites.resolve(scratch);
  return result;
}

}  // namespace hardcap::size
