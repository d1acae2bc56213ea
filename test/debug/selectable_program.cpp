// Makes 60 allocations on a selectable global heap, and prints its mode and which of them failed.
#include <cstdio>

#include <hardcap/global_new.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::selectable_resource<hardcap::bounded_block_resource<64, 64>>);

int main(int argc, char** argv) {
  const std::string_view action = argc > 1 ? argv[1] : "";
  // A later change to the environment comes too late.
  setenv("HARDCAP_ALLOC", "system", 1);
  std::printf("%d ", static_cast<int>(heap().mode()));
  if (action == "lock") heap().lock();
  const std::size_t bytes = action == "large" ? 1000 : 20;
  for (int call = 0; call < 60; ++call) {
    auto* block = static_cast<volatile char*>(operator new(bytes, std::nothrow));
    std::putchar(block == nullptr ? 'x' : '.');
    if (action == "overrun" && block != nullptr) block[bytes] = 0;
    if (action != "leak") operator delete(const_cast<char*>(block));
  }
}
