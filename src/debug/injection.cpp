// Decides which calls a failure_plan makes fail.
#include <hardcap/debug/injection.hpp>

#include <hardcap/base/bits.hpp>

namespace hardcap::detail {
namespace {

// Returns a pseudo-random number in [0, 1) for the call with this number. The generator is
// SplitMix64, which can compute its nth value directly, and so needs no state.
double draw(std::uint64_t seed, std::uint64_t call) noexcept {
  std::uint64_t bits = seed + call * 0x9E3779B97F4A7C15U;
  bits = (bits ^ (bits >> 30U)) * 0xBF58476D1CE4E5B9U;
  bits = (bits ^ (bits >> 27U)) * 0x94D049BB133111EBU;
  return static_cast<double>((bits ^ (bits >> 31U)) >> 11U) * 0x1p-53;
}

}  // namespace

void failure_injector::set(const failure_plan& plan) noexcept {
  const bool is_probability = plan.fail_rate >= 0 && plan.fail_rate <= 1;
  if (!is_probability)
    abort_with(wording("E103", "fail_rate must be a number from 0 to 1."), HARDCAP_DETAIL_CALLER);
  plan_ = plan;
  active_ = plan.fail_nth != 0 || plan.fail_after != size_max || plan.fail_rate > 0;
  calls_.store(0, std::memory_order_relaxed);
  injected_.store(0, std::memory_order_relaxed);
}

bool failure_injector::admit(request& wanted) noexcept {
  if (!active_ || is_exempt::get()) return true;
  const std::size_t call = calls_.fetch_add(1, std::memory_order_relaxed) + 1;
  if (call != plan_.fail_nth && call <= plan_.fail_after &&
      draw(plan_.seed, call) >= plan_.fail_rate) {
    return true;
  }
  injected_.fetch_add(1, std::memory_order_relaxed);
  wanted.refuse(
      failure_reason::injected,
      wording("E7 %",
              "a failure was injected at call %. Change the failure plan or HARDCAP_FAIL_*."),
      call);
  return false;
}

}  // namespace hardcap::detail
