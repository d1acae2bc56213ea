#include <hardcap/core/failure.hpp>

#include <hardcap/core/interruptions.hpp>
#include <hardcap/process/thread_variable.hpp>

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

void call_failure_handler(const allocation_failure& failure) noexcept {
  const failure_handler handler = this_process().handler.load(std::memory_order_acquire);
  if (handler == nullptr || failure_being_handled::get() != nullptr) return;
  const failure_being_handled::scope handling{&failure};
  [[maybe_unused]] const cancellation_deferred uninterrupted;
  handler(failure);
}

void abort_after_handler(const text& message, const incident& cause) noexcept {
  if (const allocation_failure* first = failure_being_handled::get()) {
    print_line(text{} << first->what());
    print_line(text{} << "hardcap: the failure handler then failed in turn:");
  }
  abort_with(message, cause);
}

void abort_on(misuse kind, const void* pointer, const char* name) noexcept {
  text line;
  line << "hardcap: ";
  if (name != nullptr) line << "in \"" << name << "\", ";
  line << pointer << explain(kind);
  if (HARDCAP_DETAIL_POSIX && is_child_of_a_fork::load(std::memory_order_relaxed)) {
    line << " This is the child of a fork, so the cause may also be a block that was pinned for "
            "io_uring or RDMA while other threads allocated.";
  }
  abort_with(line, {kind == misuse::damaged_free_block ? "damage found" : "bad pointer"});
}

}  // namespace detail
}  // namespace hardcap
