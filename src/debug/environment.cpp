// Parses the HARDCAP_* environment variables. For the global heap this runs before the first
// allocation, so it must not allocate, and it does not use the locale.
#include <hardcap/debug/environment.hpp>

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <initializer_list>
#include <optional>

#include <hardcap/base/text.hpp>

#include "../base/strings.hpp"

namespace hardcap::detail {
namespace {

// Returns the variable's value without surrounding spaces. It is empty if the variable is not set,
// or if the process is privileged and so must not trust whoever started it.
std::string_view environment_value(const char* name) noexcept {
#if defined(__GLIBC__)
  const char* value = secure_getenv(name);
#elif HARDCAP_DETAIL_POSIX
  const char* value = getuid() == geteuid() && getgid() == getegid() ? std::getenv(name) : nullptr;
#else
  const char* value = std::getenv(name);
#endif
  return trimmed(value != nullptr ? value : "");
}

// Prints what is wrong and ends the program. The value is cut short, and unprintable bytes are
// replaced.
[[noreturn]] void reject_variable(const char* name, const char* accepted) noexcept {
  std::string_view value = environment_value(name);
  text line;
  line << "hardcap: " << name << "=";
  for (const char& character : take(value, 64)) {
    line << (character >= ' ' && character <= '~' ? std::string_view{&character, 1} : "?");
  }
  print_line(line << " is not valid. It takes " << accepted << ".");
  std::_Exit(EXIT_FAILURE);
}

// Returns the index of the variable's value in `words`, ignoring case, or zero if it is not set.
std::size_t read_choice(const char* name, std::initializer_list<std::string_view> words,
                        const char* accepted) noexcept {
  const std::string_view value = environment_value(name);
  if (value.empty()) return 0;
  const auto same_letter = [](char given, char lower) {
    return (given >= 'A' && given <= 'Z' ? given - 'A' + 'a' : given) == lower;
  };
  std::size_t position = 0;
  for (const std::string_view word : words) {
    if (std::equal(value.begin(), value.end(), word.begin(), word.end(), same_letter)) {
      return position;
    }
    ++position;
  }
  reject_variable(name, accepted);
}

template <class Unsigned>
std::optional<Unsigned> whole_number(std::string_view digits) noexcept {
  Unsigned number = 0;
  const char* begin = digits.data();
  const char* end = begin + digits.size();
  const auto result = std::from_chars(begin, end, number);
  if (result.ec != std::errc{} || result.ptr != end) return std::nullopt;
  return number;
}

// Stores the variable's value in `target`, which stays as it is if the variable is not set.
template <class Unsigned>
void read_number(const char* name, Unsigned& target) noexcept {
  if (environment_value(name).empty()) return;
  const auto number = whole_number<Unsigned>(environment_value(name));
  if (!number) reject_variable(name, "a whole number, such as 100");
  target = *number;
}

// Parses a fraction such as "1/1000" or a decimal such as "0.001".
std::optional<double> parse_rate(std::string_view value) noexcept {
  const std::string_view before = take(value, value.find_first_of("/."));
  const bool is_fraction = take(value, 1) == "/";
  const std::string_view after = value;
  if (is_fraction) {
    const auto numerator = whole_number<std::uint64_t>(trimmed(before));
    const auto denominator = whole_number<std::uint64_t>(trimmed(after));
    if (!numerator || !denominator || *denominator == 0) return std::nullopt;
    return static_cast<double>(*numerator) / static_cast<double>(*denominator);
  }
  const auto units = whole_number<std::uint64_t>(before.empty() && !after.empty() ? "0" : before);
  const auto decimals = whole_number<std::uint64_t>(after.empty() ? "0" : after);
  if (!units || !decimals) return std::nullopt;
  double scale = 1;
  for (std::size_t place = 0; place < after.size(); ++place) scale *= 10;
  return static_cast<double>(*units) + static_cast<double>(*decimals) / scale;
}

}  // namespace

heap_mode mode_from_environment() noexcept {
  return static_cast<heap_mode>(read_choice("HARDCAP_ALLOC",
                                            {"bounded", "debug", "tracking", "system"},
                                            "bounded, debug, tracking or system"));
}

failure_plan plan_from_environment() noexcept {
  failure_plan plan;
  read_number("HARDCAP_FAIL_AFTER", plan.fail_after);
  read_number("HARDCAP_FAIL_SEED", plan.seed);
  const char* const rate_name = "HARDCAP_FAIL_RATE";
  if (!environment_value(rate_name).empty()) {
    // Text that is no rate becomes 2, which the next line rejects.
    plan.fail_rate = parse_rate(environment_value(rate_name)).value_or(2);
    if (plan.fail_rate > 1)
      reject_variable(rate_name, "a rate from 0 to 1, such as 1/1000 or 0.001");
  }
  return plan;
}

bool abort_on_oom_from_environment() noexcept {
  // The words alternate between false and true.
  const std::size_t position =
      read_choice("HARDCAP_ABORT_ON_OOM", {"0", "1", "false", "true", "no", "yes", "off", "on"},
                  "1, true, yes or on; or 0, false, no or off");
  return position % 2 == 1;
}

}  // namespace hardcap::detail
