// This runs before the first allocation, so it allocates nothing and does not consult the locale.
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

// Empty if it is not set, or if the process is privileged and so must not trust its caller.
std::string_view variable(const char* name) noexcept {
#if defined(__GLIBC__)
  const char* value = secure_getenv(name);
#elif HARDCAP_DETAIL_POSIX
  const char* value = getuid() == geteuid() && getgid() == getegid() ? std::getenv(name) : nullptr;
#else
  const char* value = std::getenv(name);
#endif
  return trimmed(value != nullptr ? value : "");
}

[[noreturn]] void reject(const char* name, const char* accepted) noexcept {
  std::string_view value = variable(name);
  text line;
  line << "hardcap: " << name << "=";
  for (const char& character : take(value, 64)) {
    line << (character >= ' ' && character <= '~' ? std::string_view{&character, 1} : "?");
  }
  print_line(line << " is not valid. It takes " << accepted << ".");
  std::_Exit(EXIT_FAILURE);
}

// The position of the value among `words`, or zero if it is not set.
std::size_t choice(const char* name, std::initializer_list<std::string_view> words,
                   const char* accepted) noexcept {
  const std::string_view value = variable(name);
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
  reject(name, accepted);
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

template <class Unsigned>
void read_number(const char* name, Unsigned& target) noexcept {
  if (variable(name).empty()) return;
  const auto number = whole_number<Unsigned>(variable(name));
  if (!number) reject(name, "a whole number, such as 100");
  target = *number;
}

std::optional<double> rate(std::string_view value) noexcept {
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
  return static_cast<heap_mode>(choice("HARDCAP_ALLOC", {"bounded", "debug", "tracking", "system"},
                                       "bounded, debug, tracking or system"));
}

failure_plan plan_from_environment() noexcept {
  failure_plan plan;
  read_number("HARDCAP_FAIL_AFTER", plan.fail_after);
  read_number("HARDCAP_FAIL_SEED", plan.seed);
  const char* const rate_name = "HARDCAP_FAIL_RATE";
  if (!variable(rate_name).empty()) {
    plan.fail_rate = rate(variable(rate_name)).value_or(2);
    if (plan.fail_rate > 1) reject(rate_name, "a rate from 0 to 1, such as 1/1000 or 0.001");
  }
  return plan;
}

bool abort_on_oom_from_environment() noexcept {
  const std::size_t position =
      choice("HARDCAP_ABORT_ON_OOM", {"0", "1", "false", "true", "no", "yes", "off", "on"},
             "1, true, yes or on; or 0, false, no or off");
  return position % 2 == 1;
}

}  // namespace hardcap::detail
