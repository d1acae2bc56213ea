"""Works out which blocks of a pool are live, from the structures in include/hardcap/block.

A block is live if the bitmap has it as taken and no thread cache holds it.
"""

from dataclasses import dataclass
from typing import Iterator

import gdb

from .memory import cell, elements, has, read_words, require_sane

MOST_CLASSES = 255


@dataclass
class Pool:
    start: int
    count: int
    size: int
    peak: int
    # One word for each `width` blocks, in which a set bit is a live block.
    live: list[int]
    width: int

    def live_count(self) -> int:
        return sum(bin(bits).count("1") for bits in self.live)

    def live_blocks(self) -> Iterator[int]:
        for leaf, bits in enumerate(self.live):
            yield from (leaf * self.width + bit for bit in range(bits.bit_length()) if bits >> bit & 1)


def stacks_of(cache: gdb.Value) -> Iterator[tuple[int, int, int]]:
    """For each stack of a block_stacks: the address of its entries, their number, and the size of one."""
    for top, bottom, end in zip(*(elements(cache[name]) for name in ("tops_", "bottoms_", "ends_"))):
        require_sane(int(bottom) <= cell(top) <= int(end))
        size = bottom.type.sizeof
        yield int(bottom) + size, (cell(top) - int(bottom)) // size, size


def cached_blocks(caches: gdb.Value, index: int) -> Iterator[int]:
    """The addresses of the free blocks of pool `index` that are in thread caches."""
    if not has(caches, "slot_bytes_"):
        return
    cache_pointer = gdb.lookup_type("hardcap::detail::pool_cache").pointer()
    slots = int(caches.type.strip_typedefs().template_argument(1))
    for slot in range(slots):
        cache = (caches["caches_"] + slot * caches["slot_bytes_"]).cast(cache_pointer)[index]
        [stack] = stacks_of(cache)
        yield from read_words(*stack)


def shape_of(pool: gdb.Value) -> tuple[int, int]:
    """The block count and block size, which are either members or template arguments."""
    shape = pool["shape_"]
    if has(shape, "size"):
        return int(shape["count"]), int(shape["size"])
    constants = shape.type.strip_typedefs()
    return int(constants.template_argument(0)), int(constants.template_argument(1))


def used_but_not_free(free_words: list[int], width: int, peak: int) -> list[int]:
    """Turns words of free bits into words of taken bits. Blocks from `peak` up were never used."""
    return [~word & ((1 << min(width, peak - leaf * width)) - 1) for leaf, word in enumerate(free_words)]


def read_bitmap(bitmap: gdb.Value, count: int) -> tuple[int, list[int], int]:
    """The peak, words with a bit for each taken block, and the number of blocks in each word.

    Each of the four bitmaps is recognised by a member that only it has.
    """
    is_serial = has(bitmap, "current_bits_")
    if has(bitmap, "totals_"):
        totals = bitmap["totals_"]
        size = totals["peak"].type.sizeof
        # The leaves follow the totals. Each has four words of taken blocks, and then a count.
        words = read_words(int(totals + 1), -(-count // (32 * size)) * 5, size)
        return cell(totals["peak"]), [word for at, word in enumerate(words) if at % 5 != 4], 8 * size
    if has(bitmap, "memory_"):
        # The high half of the one word counts claims.
        return cell(bitmap["memory_"]["peak"]), [cell(bitmap["memory_"]["state"]) % 2**32], 32
    peak = int(bitmap["high_water_"]) if is_serial else cell(bitmap["words_"]["control"]["high_water"])
    require_sane(peak <= count)
    if not is_serial:
        # The leaves follow the control block. The high half of each counts claims.
        free = read_words(int(bitmap["words_"]["control"] + 1), -(-peak // 32), 8)
        return peak, used_but_not_free(free, 32, peak), 32
    width = 8 * bitmap["current_bits_"].type.sizeof
    free = read_words(int(bitmap["leaves_"]), -(-peak // width), width // 8)
    if int(bitmap["current_bits_"]) != 0:
        require_sane(int(bitmap["first_"]) < peak)
        free[int(bitmap["first_"]) // width] |= int(bitmap["current_bits_"])
    return peak, used_but_not_free(free, width, peak), width


def read_pool(pool: gdb.Value, caches: gdb.Value, index: int) -> Pool:
    count, size = shape_of(pool)
    peak, live, width = read_bitmap(pool["bitmap_"], count)
    require_sane(size > 0 and peak <= count)
    whole_words, rest = divmod(count, width)
    require_sane(whole_words >= len(live) or live[whole_words] >> rest == 0)
    start = int(pool["start_"])
    for address in cached_blocks(caches, index):
        block = (address - start) // size
        require_sane(0 <= block < peak)
        live[block // width] &= ~(1 << block % width)
    return Pool(start, count, size, peak, live, width)


def pools_of(heap: gdb.Value) -> list[Pool]:
    """The heap's pools, or an empty list if it is not made of pools."""
    if has(heap, "pool_"):
        return [read_pool(heap["pool_"], heap["caches_"], 0)]
    if not has(heap, "pools_"):
        return []
    count = int(heap["count_"])
    require_sane(0 < count <= MOST_CLASSES)
    return [read_pool(heap["pools_"][index], heap["caches_"], index) for index in range(count)]
