// Keeps a thread from being cancelled or signalled for a while.
#pragma once

#include <array>

#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// A cancellation that took effect in a noexcept function would end the program. It stays pending.
class cancellation_deferred {
#if HARDCAP_DETAIL_POSIX
 public:
  cancellation_deferred() noexcept;
  cancellation_deferred(const cancellation_deferred&) = delete;
  cancellation_deferred& operator=(const cancellation_deferred&) = delete;
  ~cancellation_deferred();

 private:
  int previous_ = 0;
#endif
};

// All but those that a fault raises. Takes two system calls.
class signals_deferred {
#if HARDCAP_DETAIL_POSIX
 public:
  signals_deferred() noexcept;
  signals_deferred(const signals_deferred&) = delete;
  signals_deferred& operator=(const signals_deferred&) = delete;
  ~signals_deferred();

 private:
  alignas(long) std::array<unsigned char, 128> previous_{};
#endif
};

}  // namespace hardcap::detail
