#include "wording.hpp"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <sstream>

#include <nlohmann/json.hpp>

#include <hardcap/base/text.hpp>

namespace hardcap::tool {

std::string with_commas(std::uint64_t number) {
  std::string digits = std::to_string(number);
  for (std::size_t left = digits.size(); left > 3; left -= 3) digits.insert(left - 3, ",");
  return digits;
}

std::string counted(std::uint64_t number, const std::string& noun) {
  return with_commas(number) + " " + noun + (number == 1 ? "" : "s");
}

std::string duration_text(double seconds) {
  if (seconds <= 0) return "0 s";
  const char* unit = seconds >= 0.9995 ? " s" : seconds >= 0.0009995 ? " ms" : " us";
  const double value = seconds * (unit[1] == 's' ? 1 : unit[1] == 'm' ? 1e3 : 1e6);
  if (value >= 999.5) return with_commas(static_cast<std::uint64_t>(std::llround(value))) + unit;
  std::ostringstream text;
  text << std::setprecision(3) << value << unit;
  return text.str();
}

std::string printable(const std::string& text) {
  using json = nlohmann::json;
  const auto is_ascii = [](unsigned char each) { return each < 0x80; };
  std::string result = text;
  // A round trip through JSON replaces the bytes that are not valid UTF-8.
  if (!std::all_of(text.begin(), text.end(), is_ascii))
    result = json::parse(json(text).dump(-1, ' ', true, json::error_handler_t::replace));
  detail::replace_controls(result.data(), result.size());
  return result;
}

void say(const std::string& message) {
  std::cerr << command_name + ": " + printable(message) + "\n";
}

void pass_on_lines(const std::string& lines) {
  std::istringstream stream{lines};
  std::string shown;
  for (std::string line; std::getline(stream, line);) shown += printable(line) + "\n";
  std::cerr << shown;
}

}  // namespace hardcap::tool
