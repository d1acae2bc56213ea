// Runs `hardcap check` as its users run it.
#pragma once

#include <map>

#include <nlohmann/json.hpp>

#include "support/source_lines.hpp"
#include "support/test.hpp"

// On an emulated machine, all is slow and there are no build tools.
#if defined(EMULATED)
inline constexpr bool is_emulated = true;
#else
inline constexpr bool is_emulated = false;
#endif

inline auto unless_emulated() { return only_if(!is_emulated, "not on an emulated machine"); }

struct check_fixture : scratch {
  outcome check(const words& arguments) const {
    return run(words{HARDCAP, "check", "--json", path("found.json")} + arguments);
  }

  nlohmann::json findings() const { return nlohmann::json::parse(read_file(path("found.json"))); }

  // As "3 at a.cpp:10, 1 at a.cpp:12, ", in the order of their first time.
  std::string strays(const words& arguments) const {
    const outcome result = check(arguments);
    const nlohmann::json found = findings();
    BOOST_TEST(ends_with_status(result, found["strays"].empty() ? 0 : 1));
    BOOST_TEST(found["could_not_see"].dump() == "[]");
    std::string list;
    for (const nlohmann::json& each : found["strays"]) {
      const std::filesystem::path file =
          each["file"].is_null() ? "" : each["file"].get<std::string>();
      list += each["count"].dump() + " at " + file.filename().string() + ":" + each["line"].dump() +
              ", ";
    }
    return list;
  }

  static std::string at(int count, const std::string& tag,
                        const std::string& source = "rules_program.cpp") {
    return std::to_string(count) + " at " + line_of(SOURCES "/" + source, tag) + ", ";
  }
};
