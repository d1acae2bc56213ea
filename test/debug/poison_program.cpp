// Uses each allocator correctly, and then, for the one that is named, reads a block after its free.
// Run under AddressSanitizer or Valgrind.
#include <cstring>
#include <memory>

#include <hardcap/hardcap.hpp>

namespace {

std::string_view victim;
volatile char sink = 0;

template <class Resource, class... Arguments>
void exercise(std::string_view name, Arguments... arguments) {
  const auto heap = std::make_unique<Resource>(arguments...);
  heap->prefault();
  void* block = std::memset(heap->allocate(20, 4), 1, 20);
  block = std::memset(heap->try_reallocate(block, 20, 60, 4), 1, 60);
  heap->deallocate(block, 60, 4);
  if constexpr (std::is_same_v<Resource, hardcap::linear_resource>) heap->reset();
  if (name == victim) sink = static_cast<volatile char*>(block)[8];
}

}  // namespace

int main(int argc, char** argv) {
  victim = argc > 1 ? argv[1] : "";
  static std::array<char, 4099> buffer;
  exercise<hardcap::bounded_block_resource<8, 60>>("pool");
  exercise<hardcap::bounded_block_resource<1024, 64, hardcap::thread_cached<>>>("cached");
  exercise<hardcap::size_class_resource<hardcap::blocks<8, 32>, hardcap::blocks<8, 64>>>("classes");
  exercise<hardcap::buddy_resource>("buddy", buffer.data(), buffer.size());
  // No mark is left on the buffer.
  for (volatile char& byte : buffer) byte = 2;
  exercise<hardcap::linear_resource>("linear", buffer.data() + 1, buffer.size() - 1);
  for (volatile char& byte : buffer) byte = 3;
}
