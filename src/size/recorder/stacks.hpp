// Samples of the call stacks that allocate.
#pragma once

#include <mutex>

#include "../record.hpp"

namespace hardcap::size {

// How many allocations the nth should stand for; zero if it is not to be sampled.
std::uint64_t sample_weight(std::uint64_t nth) noexcept;

// Call this without `mutex`: unwinding takes the loader's lock, under which the loader allocates.
void sample_stack(record& target, std::mutex& mutex, std::uint64_t weight,
                  std::size_t bytes) noexcept;

}  // namespace hardcap::size
