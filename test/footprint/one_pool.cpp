// The program that doc/internals/audit.md is about: one pool and its lock. With WITHOUT_POOL, the
// program that its size and its imports are measured over.
#if defined(WITHOUT_POOL)
#include <memory_resource>
std::pmr::memory_resource& pool = *std::pmr::new_delete_resource();
#else
#include <hardcap/block/bounded_block_resource.hpp>
hardcap::bounded_block_resource<16, 64> pool;
#endif

void* volatile block = nullptr;

int main() {
  block = pool.allocate(48);
#if !defined(WITHOUT_POOL) && !defined(WITHOUT_LOCK)
  pool.lock();
#endif
#if defined(WITH_WAIVER)
  const hardcap::lock_waiver waiver;
#endif
  pool.deallocate(block, 48);
}
