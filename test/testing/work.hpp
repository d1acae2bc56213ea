// Code under test, for each framework's program. The tests find a line by its comment.
#pragma once

#include <sstream>
#include <string>

#include <hardcap/testing.hpp>

#include "support/actions.hpp"

namespace work {

inline void quiet() {
  const std::string brief = "fits inline";
  support::kept(&brief);
}

// Throwing into this would end the run.
inline void cannot_throw() noexcept {
  delete support::kept(new (std::nothrow) int);  // line: noexcept
}

// The stream would swallow an exception, and lose the text.
inline void into_a_stream() {
  std::ostringstream stream;
  stream.width(1000);
  stream << "text";  // line: stream
  support::require(stream.tellp() == 1000);
}

inline void calls_malloc() {
  std::free(support::kept(std::malloc(10)));  // line: malloc
}

}  // namespace work
