// A global heap whose blocks fill a section that the linker script lays out, as for DMA.
#include <memory>

#include <hardcap/global_new.hpp>

#include "board.hpp"

// NOLINTNEXTLINE(modernize-avoid-c-arrays): the linker's symbols.
extern "C" unsigned char arena_begin[], arena_end[];

// The bookkeeping stays in ordinary RAM.
static std::array<unsigned char, hardcap::block_bookkeeping_size(64, 64)> bookkeeping;

HARDCAP_GLOBAL_NEW_FROM(heap, hardcap::block_resource{
                                  arena_begin, static_cast<std::size_t>(arena_end - arena_begin),
                                  64, bookkeeping.data(), bookkeeping.size()});

int main() {
  const auto frame = std::make_unique<std::array<char, 64>>();
  const bool is_first = static_cast<void*>(frame.get()) == arena_begin;
  board::print(is_first && heap().block_count() == 64 ? "in the section\n" : "wrong\n");
}
