// Saves and loads profiles. doc/internals/formats.md describes the format.
//
// A file may have been edited or damaged, and the code that uses a profile trusts its figures. So
// loading checks that they are consistent.
#include <nlohmann/json.hpp>

#include "budget.hpp"
#include "tool/common/error.hpp"
#include "tool/common/files.hpp"

namespace hardcap::tool {
namespace {

// Reading uses the type whose objects are trees, since ordered_json takes quadratic time to read
// many members.
using json = nlohmann::json;

constexpr const char* format_name = "hardcap-profile";
constexpr std::uint64_t format_version = 2;
// These two limits keep the memory for reading a file to about 100 MB. They are ample: a profile
// with every bucket in use has 65,000 peaks.
constexpr std::size_t most_mebibytes = 32;
constexpr std::size_t most_values = 500'000;
constexpr std::size_t most_sites_saved = 10'000;
constexpr std::size_t most_stacks_saved = 100;

void require(bool condition, const std::string& complaint) {
  if (!condition) throw std::invalid_argument{complaint};
}

// Rejects a text that is nested too deeply or has too many values, before the parser builds
// anything. Commas and opening brackets are counted, since one of them comes before each value.
void require_within_limits(const std::string& text) {
  std::size_t values = 0;
  int depth = 0;
  bool is_quoted = false;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char letter = text[at];
    at += is_quoted && letter == '\\' ? 1 : 0;
    is_quoted = is_quoted != (letter == '"');
    if (is_quoted) continue;
    const bool opens = letter == '[' || letter == '{';
    depth += opens ? 1 : letter == ']' || letter == '}' ? -1 : 0;
    values += opens || letter == ',' ? 1 : 0;
    if (depth > 8) throw std::invalid_argument{"it is nested too deeply"};
  }
  require(values <= most_values, "it is too large, with over 500,000 values");
}

// By itself, nlohmann/json would convert -1 or 1.5 to an unsigned number without complaint.
std::uint64_t whole_number(const json& value, const std::string& name) {
  require(
      value.is_number_unsigned(),
      "\"" + name + "\" holds " + value.dump(-1, ' ', true).substr(0, 40) + ", not a whole number");
  return value.get<std::uint64_t>();
}

const json& member(const json& object, const std::string& name) {
  require(object.is_object() && object.contains(name), "\"" + name + "\" is missing");
  return object.at(name);
}

std::uint64_t number(const json& object, const std::string& name) {
  return whole_number(member(object, name), name);
}

const json& list(const json& object, const std::string& name) {
  const json& value = member(object, name);
  require(value.is_array(), "\"" + name + "\" is not a list");
  return value;
}

std::vector<std::uint64_t> numbers(const json& values, const std::string& name) {
  std::vector<std::uint64_t> result;
  require(values.is_array(), "\"" + name + "\" is not a list");
  for (const json& value : values) result.push_back(whole_number(value, name));
  return result;
}

void read_buckets(const json& document, profile& needs) {
  for (const json& entry : list(document, "buckets")) {
    const bucket read{number(entry, "smallest"), number(entry, "largest"),
                      number(entry, "alignment"), number(entry, "allocations"),
                      number(entry, "bytes_at_peak")};
    require(read.smallest >= least_alignment && read.smallest <= read.largest &&
                read.largest <= largest_recordable && detail::is_power_of_two(read.alignment) &&
                bucket_of(read.smallest) == bucket_of(read.largest),
            "a bucket has impossible sizes");
    require(
        needs.buckets.empty() || bucket_of(needs.buckets.back().largest) < bucket_of(read.smallest),
        "the buckets are out of order");
    needs.buckets.push_back(read);
  }
  require(!needs.buckets.empty(), "it has no buckets");
}

void read_peaks(const json& document, profile& needs) {
  const std::size_t count = needs.buckets.size();
  for (const json& row : list(document, "peaks")) {
    needs.peaks.push_back(numbers(row, "peaks"));
    require(
        needs.peaks.size() + needs.peaks.back().size() == count + 1 && !needs.peaks.back().empty(),
        "the peaks do not match the buckets");
  }
  require(needs.peaks.size() == count, "the peaks do not match the buckets");
  // A range's peak is at least that of any part of it, and at most the sum of its parts' peaks.
  for (std::size_t begin = 0; begin < count; ++begin) {
    for (std::size_t end = begin + 1; end <= count; ++end) {
      const std::uint64_t peak = needs.peak(begin, end);
      require(peak >= 1 && peak <= INT32_MAX && peak >= needs.peak(begin + 1, end) &&
                  peak >= needs.peak(begin, end - 1) &&
                  peak <= needs.peak(begin, end - 1) + needs.peak(end - 1, end),
              "the peaks contradict each other");
    }
  }
}

// Reads the results of the replay, which came with version 2.
void read_general(const json& general, profile& needs) {
  needs.is_replayed = member(general, "complete").get<bool>();
  needs.has_threads = member(general, "threads").get<bool>();
  const std::vector<std::uint64_t> tiers =
      numbers(member(general, "thread_cached"), "thread_cached");
  require(tiers.size() + 1 == replayed_heaps, "\"thread_cached\" needs a figure for each tier");
  std::copy(tiers.begin(), tiers.end(), needs.extents.begin());
  needs.extents.back() = number(general, "thread_safe");
  require(
      *std::max_element(needs.extents.begin(), needs.extents.end()) <= largest_recordable &&
          (!needs.is_replayed || std::min(tiers.back(), needs.extents.back()) >= needs.peak_bytes),
      "the general heap's figures contradict the peak");
}

saved_profile from_document(const json& document, std::uint64_t version) {
  saved_profile saved;
  profile& needs = saved.needs;
  needs.counts_malloc = member(document, "counts_malloc").get<bool>();
  needs.is_partial = document.value("partial", false);
  needs.programs = list(document, "programs").get<std::set<std::string>>();
  read_buckets(document, needs);
  read_peaks(document, needs);
  needs.peak_bytes = number(document, "peak_bytes");
  needs.peak_buddy_bytes = number(document, "peak_buddy_bytes");
  require(needs.peak_buddy_bytes >= std::max(needs.peak_bytes, needs.buckets.back().largest),
          "the byte peaks contradict each other");
  if (version >= 2) read_general(member(document, "general"), needs);
  needs.microseconds_per_sample = number(document, "microseconds_per_sample");
  needs.samples = numbers(member(document, "samples"), "samples");
  for (const json& site : list(document, "sites")) {
    site_totals& totals = needs.sites[member(site, "name").get<std::string>()];
    totals.allocations = number(site, "allocations");
    totals.bytes = number(site, "bytes");
    if (!site.contains("stack")) continue;
    totals.stack = list(site, "stack").get<std::vector<std::string>>();
    totals.stack_allocations = number(site, "stack_allocations");
    totals.users_frame = number(site, "frame");
  }
  for (const json& entry : list(document, "budget")) {
    const size_class read{number(entry, "count"), number(entry, "size")};
    require(read.count >= 1 && read.size > (saved.classes.empty() ? 0 : saved.classes.back().size),
            "the budget needs counts from 1 and increasing sizes");
    require(read.size % least_alignment == 0, "the budget's sizes must be multiples of 16");
    saved.classes.push_back(read);
  }
  require(!saved.classes.empty(), "its budget is empty");
  return saved;
}

}  // namespace

std::string profile_text(const saved_profile& saved) {
  const profile& needs = saved.needs;
  const nlohmann::ordered_json general{
      {"complete", needs.is_replayed},
      {"threads", needs.has_threads},
      {"thread_cached", std::vector<std::uint64_t>{needs.extents.begin(), needs.extents.end() - 1}},
      {"thread_safe", needs.extents.back()}};
  nlohmann::ordered_json document{{"format", format_name},
                                  {"version", format_version},
                                  {"budget", json::array()},
                                  {"counts_malloc", needs.counts_malloc},
                                  {"partial", needs.is_partial},
                                  {"programs", needs.programs},
                                  {"peak_bytes", needs.peak_bytes},
                                  {"peak_buddy_bytes", needs.peak_buddy_bytes},
                                  {"general", general},
                                  {"buckets", json::array()},
                                  {"peaks", needs.peaks},
                                  {"microseconds_per_sample", needs.microseconds_per_sample},
                                  {"samples", needs.samples},
                                  {"sites", json::array()}};
  for (const size_class& each : saved.classes) {
    document["budget"].push_back({{"count", each.count}, {"size", each.size}});
  }
  for (const bucket& each : needs.buckets) {
    document["buckets"].push_back({{"smallest", each.smallest},
                                   {"largest", each.largest},
                                   {"alignment", each.alignment},
                                   {"allocations", each.allocations},
                                   {"bytes_at_peak", each.bytes_at_peak}});
  }
  for (const auto& [name, totals] : busiest_sites(needs, most_sites_saved)) {
    auto& sites = document["sites"];
    sites.push_back({{"name", name}, {"allocations", totals.allocations}, {"bytes", totals.bytes}});
    if (sites.size() > most_stacks_saved || totals.stack.empty()) continue;
    sites.back().update({{"stack", totals.stack},
                         {"stack_allocations", totals.stack_allocations},
                         {"frame", totals.users_frame}});
  }
  // One member to a line keeps the file short and its diffs readable.
  std::string text;
  for (const auto& item : document.items()) {
    text += (text.empty() ? "{\n  \"" : ",\n  \"") + item.key() +
            "\": " + item.value().dump(-1, ' ', true, json::error_handler_t::replace);
  }
  return text + "\n}\n";
}

saved_profile load_profile(const std::string& path) {
  const std::string text = read_file(path, most_mebibytes);
  if (text.rfind("\xFF\xFE", 0) == 0 || text.rfind("\xFE\xFF", 0) == 0 ||
      text.substr(0, 2).find('\0') != std::string::npos) {
    throw error{"the profile " + path + " is not UTF-8; it may be UTF-16. Save it as UTF-8."};
  }
  try {
    require_within_limits(text);
    const json document = json::parse(text);
    if (!document.is_object() || document.value("format", json{}) != format_name) {
      throw error{path + " is not a hardcap profile. Make one with --save."};
    }
    const std::uint64_t version = number(document, "version");
    if (version > format_version) {
      throw error{"the profile " + path + " has the newer format version " +
                  std::to_string(version) + ". Upgrade hardcap."};
    }
    require(version != 0, "there is no format version 0");
    return from_document(document, version);
  } catch (const error&) {
    throw;
  } catch (const std::exception& fault) {
    throw error{"the profile " + path + " is damaged: " + fault.what() +
                ". Make it again with --save."};
  }
}

}  // namespace hardcap::tool
