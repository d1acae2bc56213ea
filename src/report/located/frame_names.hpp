// What a frame's names say about it. The library's reports and the tool's share these rules.
#pragma once

#include <hardcap/base/text.hpp>

#include "../../base/strings.hpp"

namespace hardcap::detail {

// A demangled function without its return type, template arguments, parameters and unnamed
// namespaces: "std::vector::push_back".
text plain_name(std::string_view function) noexcept;

// The demangled name if it is short enough to read, and otherwise the plain one.
text readable_name(std::string_view function) noexcept;

// For reading a demangled name: the length of the sign or type that follows the word "operator",
// and of the text in brackets at the start.
std::size_t operator_length(std::string_view rest) noexcept;
std::size_t bracketed_length(std::string_view rest) noexcept;

// The global `new` and `delete`, and the chief functions of the malloc family.
bool is_replaced_function(std::string_view name) noexcept;

enum class frame_owner { hardcap, system, user };

// Any of the three may be empty.
frame_owner owner_of(std::string_view function, std::string_view file,
                     std::string_view module) noexcept;

// Of a stack's frames, the innermost with the highest rank stands for it.
int rank_as_site(frame_owner owner, bool has_line, std::string_view module) noexcept;

// The C and C++ runtimes, whose lines are of no use to a reader.
bool is_runtime_library(std::string_view module) noexcept;
// Those, and whatever else lies in the system's library directories.
bool is_system_module(std::string_view module) noexcept;

}  // namespace hardcap::detail
