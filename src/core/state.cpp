#include <hardcap/core/state.hpp>

extern "C" {
HARDCAP_DETAIL_THREAD_LOCAL hardcap::detail::thread_state hardcap_thread_state_v1{
    nullptr, nullptr, hardcap::detail::slot_unassigned, 0, 0, false, false};
#if defined(__ELF__)
// Several libraries may define it on purpose, which AddressSanitizer accepts only of a weak symbol.
__attribute__((weak))
#endif
hardcap::detail::process_state hardcap_process_state_v1{};
}
