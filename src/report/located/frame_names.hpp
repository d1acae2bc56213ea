// Rules that turn a frame's function, file and module names into something readable, and that
// decide whose code the frame is. The library's reports and the command's share them.
#pragma once

#include <hardcap/base/text.hpp>

#include "../../base/strings.hpp"

namespace hardcap::detail {

// Strips a demangled name of its return type, template arguments, parameters and unnamed
// namespaces, which leaves for example "std::vector::push_back".
text plain_name(std::string_view function) noexcept;

// Returns the whole demangled name if it is short enough to read, and otherwise its plain_name().
text readable_name(std::string_view function) noexcept;

// `rest` is what follows the word "operator" in a demangled name. Returns the length of the
// operator's symbol or type.
std::size_t operator_length(std::string_view rest) noexcept;
// `rest` starts with an opening bracket. Returns the length up to and including the closing one.
std::size_t bracketed_length(std::string_view rest) noexcept;

// Returns whether `name` is the global `new` or `delete`, or malloc, calloc, realloc or free.
bool is_replaced_function(std::string_view name) noexcept;

// Whose code a frame is. Reports hide hardcap's frames (with which the sanitizers' are counted),
// and prefer the user's to the system's.
enum class frame_owner { hardcap, system, user };

// Classifies a frame. Any of the three names may be empty.
frame_owner owner_of(std::string_view function, std::string_view file,
                     std::string_view module) noexcept;

// Says how well a frame would serve as the *call site*, the one place that a report gives for a
// whole stack. The innermost frame with the highest rank is chosen.
int rank_as_site(frame_owner owner, bool has_line, std::string_view module) noexcept;

// Returns whether `module` is part of the C or C++ runtime, whose source lines would not help a
// reader.
bool is_runtime_library(std::string_view module) noexcept;
// Returns whether `module` is a runtime library, or lies in one of the system's library
// directories.
bool is_system_module(std::string_view module) noexcept;

}  // namespace hardcap::detail
