// The heap of `hardcap run`.
#pragma once

#include "link.hpp"

namespace hardcap::tool {

// Puts a general heap in the place of the next malloc family. Ends the process if it cannot.
void install_capped_heap(control_page& run) noexcept;

}  // namespace hardcap::tool
