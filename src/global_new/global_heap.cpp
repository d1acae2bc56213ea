#include <hardcap/global_new.hpp>

namespace hardcap {

// A report must not touch the heap, and the unwinder copes with a refusal.
void* detail::attempt_globally(resource& heap, request& wanted) noexcept {
  if (is_unwinding::get()) {
    return wanted.refuse(failure_reason::forbidden, "a report is being made on this thread.");
  }
  // The request may come here again after a new-handler.
  wanted.is_tolerated = false;
  return announced(wanted, scope_admits(wanted) ? access::attempt(heap, wanted) : nullptr);
}

resource& global_resource() noexcept {
  detail::heap_record* record = detail::heap_record::published();
  if (record == nullptr) {
    detail::abort_with(
        "hardcap: there is no global heap. Put HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC into "
        "the program.");
  }
  return record->heap();
}

}  // namespace hardcap
