#include <hardcap/core/failure.hpp>

#include <hardcap/core/state.hpp>

namespace hardcap {

failure_handler set_failure_handler(failure_handler handler) noexcept {
  auto& installed = detail::this_process().handler;
  detail::compiler_barrier();
  // Release, with the acquire in call_failure_handler: a handler sees the data set up for it.
  failure_handler previous = installed.load(std::memory_order_relaxed);
  while (!installed.compare_exchange_strong(previous, handler, std::memory_order_acq_rel)) {
  }
  detail::compiler_barrier();
  return previous;
}

namespace detail {
namespace {

const char* explain(misuse kind) noexcept {
  switch (kind) {
    case misuse::foreign_pointer:
      return " is a foreign pointer: it is not from this resource. Free it where it came from.";
    case misuse::interior_pointer:
      return " is an interior pointer. Pass the address that the allocation returned.";
    case misuse::double_free:
      return " is already free: a double free, or a use after free.";
    case misuse::not_live:
      return " is not a live block: a double free, or a foreign or interior pointer.";
    case misuse::damaged_free_block:
      break;
  }
  return " was written to after it was freed, and the free list is damaged.";
}

}  // namespace

text describe(const request& refused) noexcept {
  text message;
  if (refused.being_freed != nullptr) {
    message << "hardcap: cannot free " << refused.being_freed << ": ";
  } else {
    message << "hardcap: cannot allocate " << refused.bytes
            << (refused.bytes == 1 ? " byte: " : " bytes: ");
  }
  std::size_t next_figure = 0;
  for (const char& character : std::string_view{refused.cause}) {
    if (character == '%' && next_figure < refused.figures.size()) {
      message << refused.figures[next_figure++];
    } else {
      message << std::string_view{&character, 1};
    }
  }
  return message;
}

void call_failure_handler(const request& refused) noexcept {
  const failure_handler handler = this_process().handler.load(std::memory_order_acquire);
  if (handler == nullptr || this_thread().failure_being_handled != nullptr) return;
  const scoped_value<const request*> handling{this_thread().failure_being_handled, &refused};
  handler(allocation_failure{refused});
}

void abort_with(const request& refused) noexcept {
  if (const request* first = this_thread().failure_being_handled) {
    print_line(describe(*first));
    print_line(text{} << "hardcap: the failure handler then failed in turn:");
  }
  abort_with(describe(refused));
}

bool tolerate(const request& refused, on_violation reaction) noexcept {
  // An ordinary refusal, which the outermost layer announces.
  if (reaction == on_violation::throw_error) return false;
  call_failure_handler(refused);
  if (reaction == on_violation::abort) abort_with(refused);
  print_line(describe(refused) << " (Reported only.)");
  print_backtrace();
  return true;
}

void abort_on(misuse kind, const void* pointer) noexcept {
  abort_with(text{} << "hardcap: " << pointer << explain(kind));
}

}  // namespace detail
}  // namespace hardcap
