"""Works out a resource's statistics from its memory, as its stats() would."""

from dataclasses import dataclass, field
from typing import Optional

import gdb

from .lookup import heap_of
from .memory import Unreadable, address_of, cell, counter, elements, has, read_bytes, require_sane
from .pools import Pool, pools_of, stacks_of

# Indexed by the allocation lock's severity.
LOCKS = ("not locked", "locked (report)", "locked (throw_error)", "locked (abort)")
SEGMENT_HEADER_BYTES = 4096
ARENA_POSITION_MASK = (1 << 44) - 1


@dataclass
class Usage:
    """A resource's statistics, with sizes in bytes. `cap` is None if it has no cap of its own."""

    used: int
    cap: Optional[int]
    peak: int
    failures: int = 0
    violations: int = 0
    lock: str = LOCKS[0]
    name: str = ""
    pools: list[Pool] = field(default_factory=list)
    # The resources inside it, each under the label to print.
    parts: dict[str, "Usage"] = field(default_factory=dict)


def pool_usage(pools: list[Pool]) -> Usage:
    return Usage(sum(pool.live_count() * pool.size for pool in pools),
                 sum(pool.count * pool.size for pool in pools),
                 sum(pool.peak * pool.size for pool in pools), pools=pools)


def buddy_usage(state: gdb.Value, cap: int) -> Usage:
    return Usage(int(state["live_bytes"]), cap, int(state["peak_bytes"]))


def local_buddy_usage(heap: gdb.Value) -> Usage:
    memory = heap["memory_"]
    if has(memory, "layout_"):
        smallest_block = 1 << int(memory["layout_"]["unit_shift"])
    else:
        smallest_block = int(memory.type.strip_typedefs().template_argument(1))
    return buddy_usage(heap["state_"], int(heap["units_in_service_"]) * smallest_block)


def arena_usage(cursor: gdb.Value, cap: int) -> Usage:
    used = cell(cursor["word_"]) & ARENA_POSITION_MASK
    return Usage(used, cap, max(used, cell(cursor["peak_bytes_"])))


def segment_usage(header: gdb.Value) -> Usage:
    is_buddy = cell(header["kind"]) == 1
    if not is_buddy:
        return arena_usage(header["linear"], cell(header["size"]) - SEGMENT_HEADER_BYTES)
    buddy = header["buddy"]
    unit = 1 << int(buddy["unit_shift"])
    # Each unit has a tag of one byte.
    units = (int(buddy["laid_out_size"]) - SEGMENT_HEADER_BYTES) // (unit + 1)
    return buddy_usage(buddy["tree"], units * unit)


def cached_bytes(heap: gdb.Value) -> int:
    """The bytes of the free blocks in a general heap's thread caches."""
    sizes = [int(shape["size"]) for shape in elements(heap["layout_"]["shapes_"])]
    threads = heap["threads_"]
    require_sane(int(threads["made_"]) <= int(threads["capacity_"]))
    caches = (threads["slots_"][at]["cache_"] for at in range(int(threads["made_"])))
    return sum(count * size for cache in caches if int(cache) != 0
               for (_, count, _), size in zip(stacks_of(cache), sizes))


def general_usage(heap: gdb.Value) -> Usage:
    central = heap["central_"]
    cached = cached_bytes(heap) if has(heap, "threads_") else 0
    return Usage(max(int(central["bytes_in_use_"]) - cached, 0), int(central["spans_"]["arena_"]["bytes"]),
                 int(central["peak_bytes_"]))


def partition_usage(heap: gdb.Value) -> Usage:
    """The sum over the partitions. Each has its own allocation lock, and the whole has none."""
    first, last = int(heap["first_"]), int(heap["last_"])
    require_sane(first <= last < int(heap["count_"]) <= 1024)
    parts = {f"level {level}": usage_of(heap_of(heap["partitions_"][level]["heap"]))
             for level in range(first, last + 1)}
    usages = parts.values()
    locks = {each.lock for each in usages}
    return Usage(sum(each.used for each in usages), sum(each.cap or 0 for each in usages) or None,
                 sum(each.peak for each in usages), sum(each.failures for each in usages),
                 sum(each.violations for each in usages),
                 locks.pop() if len(locks) == 1 else "locked by level", parts=parts)


def selectable_usage(heap: gdb.Value) -> Usage:
    """The figures of the resource that the mode has chosen, with the bounded one's violations added.

    Failures are not added, because the selectable resource's own allocation lock has counted them.
    """
    mode = str(heap["mode_"]).rpartition("::")[2]
    bounded = usage_of(heap_of(heap["bounded_"]))
    parts = {"bounded": bounded}
    if mode in ("debug", "system"):
        parts[mode] = usage_of(heap_of(heap["chosen_"]))
    chosen = parts.get(mode, bounded)
    return Usage(chosen.used, chosen.cap, chosen.peak, violations=bounded.violations, parts=parts)


def heap_usage(heap: gdb.Value) -> Usage:
    """Recognises each type of heap by its members."""
    pools = pools_of(heap)
    if pools:
        return pool_usage(pools)
    if has(heap, "header_"):
        return segment_usage(heap["header_"].dereference())
    if has(heap, "central_"):
        return general_usage(heap)
    if has(heap, "units_in_service_"):
        return local_buddy_usage(heap)
    if has(heap, "cursor_"):
        return arena_usage(heap["cursor_"], int(heap["capacity_"]))
    if has(heap, "partitions_"):
        return partition_usage(heap)
    if has(heap, "chosen_"):
        return selectable_usage(heap)
    if has(heap, "largest_request_"):
        return Usage(cell(heap["bytes_"]["current"]), None, cell(heap["bytes_"]["peak"]))
    raise Unreadable(f"the debug information for {heap.type} is incomplete, or from another version")


def usage_of(heap: gdb.Value) -> Usage:
    usage = heap_usage(heap)
    name = read_bytes(address_of(heap["name_"]), heap["name_"].type.sizeof)
    usage.name = name.partition(b"\0")[0].decode("utf-8", "replace")
    if not has(heap, "partitions_"):
        lock = heap["header_"]["lock_state"] if has(heap, "header_") else heap["lock_state_"]
        severity = cell(lock["severity_"])
        require_sane(severity < len(LOCKS))
        usage.lock = LOCKS[severity]
        usage.failures += counter(lock["failures_"])
        usage.violations += counter(lock["violations_"])
    return usage
