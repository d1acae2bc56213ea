// Built as a linked shared library and as a plug-in, each with its own copy of hardcap's code.
#include <hardcap/global_new.hpp>

#define JOIN_TOKENS(left, right) left##right
#define JOIN(left, right) JOIN_TOKENS(left, right)
#define LIBRARY_NAME(name) JOIN(LIBRARY_PREFIX, name)

namespace {
// Runs before any constructor of the executable.
int* const made_at_load = new int{7};
}  // namespace

extern "C" {

HARDCAP_DETAIL_EXPORT int* LIBRARY_NAME(early)() { return made_at_load; }
HARDCAP_DETAIL_EXPORT int* LIBRARY_NAME(make)() { return new int{8}; }
HARDCAP_DETAIL_EXPORT hardcap::resource* LIBRARY_NAME(heap)() {
  return &hardcap::global_resource();
}

HARDCAP_DETAIL_EXPORT bool LIBRARY_NAME(scope_holds)() {
  const hardcap::forbid_allocation scope{hardcap::on_violation::throw_error};
  void* block = operator new(1, std::nothrow);
  operator delete(block);
  return block == nullptr && scope.count() == 1;
}
}
