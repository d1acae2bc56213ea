#pragma once

#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// For a module's last destructor (Linux). Has `handler` run after the destructors of all modules,
// and says true; but not in a plug-in, which may be on its way out.
HARDCAP_DETAIL_HIDDEN bool run_at_the_very_end(void (*handler)(void*)) noexcept;

}  // namespace hardcap::detail
