#pragma once

#include <hardcap/core/resource.hpp>
#include <hardcap/process/thread_variable.hpp>

namespace hardcap::detail {

using current_lock_check = thread_variable<lock_check*, variable_number::lock_check>;

}  // namespace hardcap::detail
