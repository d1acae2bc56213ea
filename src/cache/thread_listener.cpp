#include <hardcap/cache/thread_listener.hpp>

#include <hardcap/base/config.hpp>

#if HARDCAP_DETAIL_THREADS
#include "../block/thread_end_watch.hpp"
#endif

namespace hardcap::detail {

#if HARDCAP_DETAIL_THREADS

thread_listener::thread_listener(const callbacks& calls) noexcept
    : calls_{calls}, watch_{&thread_end_watch::of_this_module()} {
  watch_->add(*this);
}

thread_listener::~thread_listener() { watch_->remove(*this); }

void thread_listener::list_again() noexcept { watch_->add_again(*this); }

bool thread_listener::watch_this_thread() const noexcept { return watch_->watch_this_thread(); }

#else

// NOLINTBEGIN(readability-convert-member-functions-to-static): with threads they need the object.
thread_listener::thread_listener(const callbacks& calls) noexcept : calls_{calls} {}
thread_listener::~thread_listener() = default;
bool thread_listener::watch_this_thread() const noexcept { return false; }
// NOLINTEND(readability-convert-member-functions-to-static)

#endif

}  // namespace hardcap::detail
