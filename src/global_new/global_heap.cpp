// The parts of the global heap's slow path and public interface that do not depend on its type.
#include <hardcap/global_new.hpp>

namespace hardcap {

void* detail::attempt_globally(resource& heap, request& wanted) noexcept {
  // The same request comes here again after a new-handler has run.
  wanted.outcome = {};
  return finish_request(wanted, scope_admits(wanted) ? access::attempt(heap, wanted) : nullptr);
}

resource& global_resource() noexcept {
  detail::heap_record* record = detail::heap_record::published();
  if (record == nullptr) {
    detail::abort_with(detail::wording("E97",
                                       "there is no global heap. Put HARDCAP_GLOBAL_NEW or "
                                       "HARDCAP_GLOBAL_MALLOC into the program."),
                       HARDCAP_DETAIL_CALLER);
  }
  return record->heap();
}

}  // namespace hardcap
