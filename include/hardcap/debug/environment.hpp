// The HARDCAP_* environment variables. A bad value ends the program with a message.
#pragma once

#include <hardcap/debug/injection.hpp>

namespace hardcap {

/// The values of HARDCAP_ALLOC.
enum class heap_mode { bounded, debug, tracking, system };

namespace detail {

heap_mode mode_from_environment() noexcept;
failure_plan plan_from_environment() noexcept;
bool abort_on_oom_from_environment() noexcept;

}  // namespace detail
}  // namespace hardcap
