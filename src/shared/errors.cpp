// The messages for segment_error, and the one function through which a segment's operations fail.
#if defined(__linux__)

#include <hardcap/shared/segment.hpp>

namespace hardcap {
namespace {

class segment_category final : public std::error_category {
 public:
  const char* name() const noexcept override { return "hardcap segment"; }

  std::string message(int code) const override {
    switch (static_cast<segment_error>(code)) {
      case segment_error::empty:
        return "it is empty. If its creator died, remove it and create it again";
      case segment_error::half_built:
        return "it is half built. If its creator died, remove it and create it again";
      case segment_error::foreign:
        return "it is not a hardcap segment, or comes from a machine of the other byte order";
      case segment_error::truncated:
        return "it is truncated: shorter than its header says";
      case segment_error::newer_format:
        return "it has a newer format. Upgrade hardcap";
      case segment_error::other_word_size:
        return "it was made by a program of another word size";
      case segment_error::damaged:
        return "its header is damaged";
      case segment_error::other_heap:
        return "it holds another kind or shape of heap";
    }
    return "unknown segment error";
  }
};

}  // namespace

std::error_code make_error_code(segment_error error) noexcept {
  static const segment_category category;
  return {static_cast<int>(error), category};
}

void detail::fail_on(const shared_segment& segment, const char* action, std::error_code cause,
                     const std::string& details) {
  std::string what = std::string{"cannot "} + action + " " + segment.label_;
  if (!details.empty()) what += " (" + details + ")";
#if defined(__cpp_exceptions)
  throw std::system_error{cause, "hardcap: " + what};
#else
  what += ": " + cause.message();
  abort_with(wording("E91 $", "$"), nullptr, address_of(what.c_str()));
#endif
}

}  // namespace hardcap

#endif
