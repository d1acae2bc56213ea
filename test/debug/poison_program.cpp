// Usage: poison_program FAULT HEAP. It commits that fault on that heap, after using every heap
// correctly. Run under AddressSanitizer or Valgrind.
#include <cstring>
#include <memory>

#include <hardcap/global_new.hpp>

#include "support/actions.hpp"

#if HARDCAP_DETAIL_ASAN
#include <sanitizer/asan_interface.h>
#else
#include <valgrind/memcheck.h>
#endif

HARDCAP_GLOBAL_NEW(global_heap, hardcap::system_resource);

namespace {

using support::kept;
using support::require;

std::string_view fault;
std::string_view victim;
volatile char sink = 0;

bool is_usable(const char* byte) {
#if HARDCAP_DETAIL_ASAN
  return __asan_address_is_poisoned(byte) == 0;
#else
  char bits = 0;
  return VALGRIND_GET_VBITS(byte, &bits, 1) == 1;
#endif
}

void require_exactly(const char* block, std::size_t bytes) {
  for (std::size_t at = 0; at < bytes; ++at) require(is_usable(block + at));
  // What follows a block that is filled exactly may be in use.
  require(bytes == 16 || bytes == 32 || !is_usable(block + bytes));
}

// Every size is marked to the byte, after an allocation and after a resize in either direction.
void check_marks(hardcap::resource& heap) {
  for (std::size_t bytes = 1; bytes < 64; ++bytes) {
    auto* block = static_cast<char*>(heap.allocate(bytes));
    require_exactly(block, bytes);
    std::memset(block, 1, bytes);
    const std::size_t resized = 64 - bytes;
    block = static_cast<char*>(heap.try_reallocate(block, bytes, resized));
    require_exactly(block, resized);
    require(block[0] == 1);
    heap.deallocate(block, resized);
  }
}

template <class Resource>
void exercise(std::string_view name, Resource& heap) {
  const bool is_victim = name == victim || victim == "all";
  if (fault == "none") check_marks(heap);
  auto* block = static_cast<char*>(heap.allocate(20, 4));
  if (is_victim && fault == "uninitialised" && kept(block)[3] == 'x') sink = 1;
  std::memset(block, 1, 20);
  block = static_cast<char*>(heap.try_reallocate(block, 20, 50, 4));
  if (is_victim && fault == "overrun") kept(block)[50] = '\xFD';
  if (is_victim && fault == "underrun") kept(block)[-1] = 0;
  if (is_victim && fault == "leak") return;
  heap.deallocate(block, 50, 4);
  if constexpr (std::is_same_v<Resource, hardcap::linear_resource>) heap.reset();
  if (is_victim && fault == "use_after_free") sink = kept(block)[8];
}

template <class Resource, class... Arguments>
void exercise_new(std::string_view name, Arguments... arguments) {
  const auto heap = std::make_unique<Resource>(arguments...);
  exercise(name, *heap);
}

// Blocks that share a granule with their neighbours must not be blamed.
void use_odd_blocks() {
  hardcap::bounded_block_resource<8, 60> pool;
  pool.prefault();
  for (int count = 0; count < 8; ++count) std::memset(pool.allocate(60, 4), 1, 60);
  hardcap::static_buddy_resource<1024> buddy;
  void* block = buddy.allocate(70);
  std::memset(block, 1, buddy.usable_size(block));
}

}  // namespace

int main(int argc, char** argv) {
  using hardcap::blocks;
  require(argc == 3);
  fault = argv[1];
  victim = argv[2];
  setenv("HARDCAP_ALLOC", "debug", 1);
  static std::array<char, 16'003> buffer;
  use_odd_blocks();
  exercise_new<hardcap::bounded_block_resource<8, 64>>("pool");
  exercise_new<hardcap::bounded_block_resource<1024, 64, hardcap::thread_cached<>>>("cached");
  exercise_new<hardcap::size_class_resource<blocks<8, 32>, blocks<8, 64>>>("classes");
  exercise_new<hardcap::static_general_resource<1 << 20>>("general");
  exercise_new<hardcap::buddy_resource>("buddy", buffer.data(), buffer.size());
  // No mark is left on the buffer.
  for (volatile char& byte : buffer) byte = 2;
  exercise_new<hardcap::linear_resource>("linear", buffer.data() + 1, buffer.size() - 1);
  for (volatile char& byte : buffer) byte = 3;
  exercise_new<hardcap::selectable_resource<hardcap::bounded_block_resource<8, 64>>>("debug");
  exercise("system", global_heap());
}
