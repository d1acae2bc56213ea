"""The `hardcap` commands. gdb shows each command class's docstring as its help."""

from itertools import islice
from typing import Callable, Iterator

import gdb
import gdb.printing

from .lookup import global_heap, heap_of
from .memory import Unreadable, read_bytes
from .pools import Pool
from .printer import ResourcePrinters, contents, describe, describe_pool, in_charset
from .usage import Usage, usage_of

BYTES_SHOWN = 16
# gdb copies a whole value before any printer sees it, and refuses one above max-value-size. A
# resource may contain its arena, so register() raises that limit unless the user has changed it.
DEFAULT_VALUE_LIMIT = 1 << 16
WIDER_VALUE_LIMIT = 1 << 28


def tree_lines(usage: Usage) -> Iterator[str]:
    yield describe(usage)
    yield from (f"{'  ' * len(path)}{path[-1]}: {text}" for path, text in contents(usage))


def pools_within(usage: Usage) -> list[Pool]:
    return usage.pools + [pool for part in usage.parts.values() for pool in pools_within(part)]


def block_lines(usage: Usage) -> Iterator[str]:
    pools = pools_within(usage)
    if not pools:
        raise Unreadable("only a pool can list its blocks, and this resource has no pool")
    limit = gdb.parameter("print elements") or None
    for pool in pools:
        yield describe_pool(pool)
        for block in islice(pool.live_blocks(), limit):
            address = pool.start + block * pool.size
            first = read_bytes(address, min(pool.size, BYTES_SHOWN))
            letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in first)
            yield f"  {address:#x}  block {block}  {first.hex(' ')}  {letters}"
        if limit is not None and pool.live_count() > limit:
            yield f"  and {pool.live_count() - limit} more. `set print elements unlimited` shows all."


def write_lines(lines_of: Callable[[Usage], Iterator[str]], expression: str) -> None:
    try:
        heap = heap_of(gdb.parse_and_eval(expression)) if expression.strip() else global_heap()
        for line in lines_of(usage_of(heap)):
            gdb.write(in_charset(line, gdb.host_charset()) + "\n")
    except (Unreadable, gdb.error) as cause:
        raise gdb.GdbError(f"hardcap: {str(cause).rstrip('.')}.") from None


class Hardcap(gdb.Command):
    """Look into hardcap's resources, in a running program or a core file."""

    def invoke(self, argument: str, from_tty: bool) -> None:
        raise gdb.GdbError("hardcap: say `hardcap show [RESOURCE]` or `hardcap blocks [RESOURCE]`.")


class Show(gdb.Command):
    """Show a resource's name, use against its cap, peak, failures and lock.
Usage: hardcap show [RESOURCE]
RESOURCE is a resource, or any pointer to one. The default is the global heap."""

    def invoke(self, argument: str, from_tty: bool) -> None:
        write_lines(tree_lines, argument)


class Blocks(gdb.Command):
    """List the live blocks of a pool, or of each pool in a resource, with their first bytes.
Usage: hardcap blocks [RESOURCE]
RESOURCE is a resource, or any pointer to one. The default is the global heap."""

    def invoke(self, argument: str, from_tty: bool) -> None:
        write_lines(block_lines, argument)


def register() -> None:
    gdb.printing.register_pretty_printer(None, ResourcePrinters("hardcap"), replace=True)
    Hardcap("hardcap", gdb.COMMAND_DATA, gdb.COMPLETE_NONE, True)
    Show("hardcap show", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)
    Blocks("hardcap blocks", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)
    if gdb.parameter("max-value-size") == DEFAULT_VALUE_LIMIT:
        gdb.execute(f"set max-value-size {WIDER_VALUE_LIMIT}")
