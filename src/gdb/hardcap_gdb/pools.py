"""Which blocks of a pool are live. include/hardcap/block has the structures."""

from dataclasses import dataclass
from typing import Iterator

import gdb

from .memory import cell, has, read_words, require_sane

MOST_CLASSES = 255


@dataclass
class Pool:
    start: int
    count: int
    size: int
    peak: int
    # For each leaf of the bitmap, a bit for each of its `width` blocks that is live.
    live: list[int]
    width: int

    def live_count(self) -> int:
        return sum(bin(bits).count("1") for bits in self.live)

    def live_blocks(self) -> Iterator[int]:
        for leaf, bits in enumerate(self.live):
            yield from (leaf * self.width + bit for bit in range(bits.bit_length()) if bits >> bit & 1)


def cached_count(cache: gdb.Value) -> int:
    bottom, top = int(cache["bottom_"]), cell(cache["top_"])
    require_sane(bottom <= top <= int(cache["end_"]))
    return (top - bottom) // cache["bottom_"].type.sizeof


def cached_blocks(front: gdb.Value, index: int) -> Iterator[int]:
    """Their addresses. To the bitmap they are taken."""
    if not has(front, "rows_"):
        return
    cache_pointer = gdb.lookup_type("hardcap::detail::block_cache").pointer()
    slots = int(front.type.strip_typedefs().template_argument(1))
    for slot in range(slots):
        cache = (front["rows_"] + slot * front["row_bytes_"]).cast(cache_pointer)[index]
        entry_size = cache["bottom_"].type.sizeof
        yield from read_words(int(cache["bottom_"]) + entry_size, cached_count(cache), entry_size)


def shape_of(pool: gdb.Value) -> tuple[int, int]:
    shape = pool["shape_"]
    if has(shape, "size"):
        return int(shape["count"]), int(shape["size"])
    constants = shape.type.strip_typedefs()
    return int(constants.template_argument(0)), int(constants.template_argument(1))


def read_pool(pool: gdb.Value, front: gdb.Value, index: int) -> Pool:
    count, size = shape_of(pool)
    bitmap = pool["bitmap_"]
    has_spare = has(bitmap, "spare_")
    words = (bitmap["tree_"] if has_spare else bitmap)["words_"]
    control = words["control"]
    word_size = words["nodes"].dereference().type.sizeof
    # Where threads share a leaf, its high half counts claims.
    width = word_size * (8 if has_spare else 4)
    peak = cell(control["high_water"])
    require_sane(size > 0 and peak <= count)

    # The leaves follow the control block. Each has a bit for each free block.
    leaves = read_words(int(control + 1), -(-peak // width), word_size)
    live = [~word & ((1 << min(width, peak - leaf * width)) - 1) for leaf, word in enumerate(leaves)]
    if has_spare and int(bitmap["spare_"]) != 0:
        require_sane(int(bitmap["first_"]) < peak)
        live[int(bitmap["first_"]) // width] &= ~int(bitmap["spare_"])
    start = int(pool["start_"])
    for address in cached_blocks(front, index):
        block = (address - start) // size
        require_sane(0 <= block < peak)
        live[block // width] &= ~(1 << block % width)
    return Pool(start, count, size, peak, live, width)


def pools_of(heap: gdb.Value) -> list[Pool]:
    """Empty if it is another kind of heap."""
    if has(heap, "pool_"):
        return [read_pool(heap["pool_"], heap["front_"], 0)]
    if not has(heap, "pools_"):
        return []
    count = int(heap["count_"])
    require_sane(0 < count <= MOST_CLASSES)
    return [read_pool(heap["pools_"][index], heap["front_"], index) for index in range(count)]
