// A DLL that contains hardcap. With OWN_HEAP it has a global heap too.
#include "dll.hpp"

#include <hardcap/global_new.hpp>

#include "../check.hpp"

#if defined(OWN_HEAP)
HARDCAP_GLOBAL_NEW(heap, hardcap::static_general_resource<1 << 20>);
#endif

namespace {

cached_pool own_pool;

int count_in_scope() {
  const hardcap::forbid_allocation scope{{hardcap::on_violation::throw_error, 0, false, true}};
  portable::allocates();
  return scope.is_watching() ? static_cast<int>(scope.count()) : -1;
}

bool allocates_from(cached_pool& pool) {
  void* block = pool.try_allocate(64);
  if (block != nullptr) pool.deallocate(block, 64);
  return block != nullptr;
}

}  // namespace

extern "C" __declspec(dllexport)
const dll_functions functions{[] { return portable::allocates(); }, &count_in_scope,
                              &allocates_from, [] { return allocates_from(own_pool); }};
