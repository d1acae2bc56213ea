// Runs hardcap-size as its users run it.
#pragma once

#include "support/scratch.hpp"
#include "support/test.hpp"

inline outcome capped(const std::string& cap, const words& rest) {
  return run(words{HARDCAP, "run", "--cap", cap} + rest);
}

inline std::string figure_after(const std::string& lead, const std::string& text) {
  std::string figure = text.substr(text.find(lead) + lead.size());
  figure.erase(std::remove(figure.begin(), figure.end(), ','), figure.end());
  return std::to_string(std::stoul(figure));
}

struct size_fixture : scratch {
  static outcome size(const words& arguments) { return run(words{HARDCAP_SIZE} + arguments); }

  // The classes that the tool chooses without headroom, as "100x32 80x48 ".
  std::string classes(const words& arguments) const {
    BOOST_TEST(ends_with_status(size(words{"--headroom", "0", "-o", header} + arguments), 0));
    std::istringstream text{read_file(header)};
    std::string result;
    for (std::string line; std::getline(text, line);) {
      unsigned long count = 0;
      unsigned long bytes = 0;
      if (std::sscanf(line.c_str(), " hardcap::blocks<%lu, %lu>", &count, &bytes) != 2) continue;
      result += std::to_string(count) + "x" + std::to_string(bytes) + " ";
    }
    return result;
  }

  // Links `object` with a source file that names a heap, and returns the program.
  std::string rebuild(const std::string& object, const std::string& heap_source) const {
    const std::string program = path("rebuilt");
    BOOST_REQUIRE(ends_with_status(
        run({COMPILER, "-std=c++17", "-Wall", "-Werror", "-I", INCLUDE, "-I", path(""), object,
             "-x", "c++", heap_source, "-x", "none", LIBRARY, "-pthread", "-o", program}),
        0));
    return program;
  }

  verdict refuses_with(int status, const std::string& part, const words& arguments) const {
    write("heap.hpp", "as before");
    const outcome result = size(words{"-o", header} + arguments);
    BOOST_TEST(read_file(header) == "as before");
    return ends_with_status(result, status, part);
  }

  std::string header = path("heap.hpp");
  std::string saved = path("saved.json");
};
