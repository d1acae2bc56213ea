#include <hardcap/core/failure.hpp>

#include <hardcap/core/interruptions.hpp>
#include <hardcap/core/thread_variable.hpp>

namespace hardcap {

failure_handler set_failure_handler(failure_handler handler) noexcept {
  detail::compiler_barrier();
  // Release, with the acquire in call_failure_handler: a handler sees the data set up for it.
  const failure_handler previous = detail::exchange_in(detail::this_process().handler, handler);
  detail::compiler_barrier();
  return previous;
}

namespace detail {
namespace {

using failure_being_handled =
    thread_variable<const allocation_failure*, variable_number::failure_being_handled>;

// The message is only put together if someone reads it. Relaxed: the handler is loaded again.
void tell_handler(const request& refused) noexcept {
  if (this_process().handler.load(std::memory_order_relaxed) == nullptr) return;
  call_failure_handler(allocation_failure{refused});
}

incident incident_of(const request& refused) noexcept {
  if (refused.being_freed != nullptr) return {"stray free", 0, refused.caller};
  return {refused.is_violation() ? "stray allocation" : "failed allocation", refused.bytes,
          refused.caller};
}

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
    case misuse::overrun:
      return " borders on a damaged header. Look for a write beyond the end of a block.";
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
            << (refused.bytes == 1 ? " byte" : " bytes");
    if (refused.source != nullptr) message << " from \"" << refused.source << "\"";
    message << ": ";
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

void call_failure_handler(const allocation_failure& failure) noexcept {
  const failure_handler handler = this_process().handler.load(std::memory_order_acquire);
  if (handler == nullptr || failure_being_handled::get() != nullptr) return;
  const failure_being_handled::scope handling{&failure};
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  handler(failure);
}

void announce(const request& wanted, bool is_refused) noexcept {
  if (wanted.is_tolerated) {
    request violation = wanted;
    violation.refuse_as_locked();
    tolerate(violation, on_violation::report);
  }
  if (!is_refused) return;
  tell_handler(wanted);
  if (wanted.is_fatal) abort_with(wanted);
}

void abort_with(const request& refused) noexcept {
  if (const allocation_failure* first = failure_being_handled::get()) {
    print_line(text{} << first->what());
    print_line(text{} << "hardcap: the failure handler then failed in turn:");
  }
  abort_with(describe(refused), incident_of(refused));
}

bool tolerate(const request& refused, on_violation reaction) noexcept {
  // An ordinary refusal, which the outermost layer announces.
  if (reaction == on_violation::throw_error) return false;
  tell_handler(refused);
  if (reaction == on_violation::abort) abort_with(refused);
  report_and_go_on(describe(refused), incident_of(refused));
  return true;
}

void abort_on(misuse kind, const void* pointer, const char* name) noexcept {
  text line;
  line << "hardcap: ";
  if (name != nullptr) line << "in \"" << name << "\", ";
  abort_with(line << pointer << explain(kind),
             {kind == misuse::damaged_free_block ? "damage found" : "bad pointer"});
}

}  // namespace detail
}  // namespace hardcap
