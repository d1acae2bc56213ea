"""The pretty-printer: what gdb's `print` shows for a resource."""

import json
from typing import Iterator, Optional

import gdb
import gdb.printing

from .lookup import heap_of, is_resource
from .memory import Unreadable, address_of
from .pools import Pool
from .usage import Usage, usage_of


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def describe_pool(pool: Pool) -> str:
    blocks = counted(pool.count, "block")
    return f"{pool.live_count()} of {blocks} of {pool.size} bytes in use, peak {pool.peak}"


def describe(usage: Usage) -> str:
    if len(usage.pools) == 1:
        use = describe_pool(usage.pools[0])
    elif usage.cap is None:
        use = f"{usage.used} bytes in use, no cap, peak {usage.peak}"
    else:
        use = f"{usage.used} of {usage.cap} bytes in use, peak {usage.peak}"
    # A name in damaged memory could contain control characters, which must not reach the terminal.
    name = "".join(letter if letter.isprintable() else "?" for letter in usage.name)
    return ((f"{json.dumps(name, ensure_ascii=False)}: " if name else "")
            + f"{use}, {counted(usage.failures, 'failure')}, {usage.lock}"
            + (f", {counted(usage.violations, 'violation')}" if usage.violations else ""))


def contents(usage: Usage) -> Iterator[tuple[list[str], str]]:
    """The parts and size classes at every depth, each with the labels that lead to it."""
    for label, part in usage.parts.items():
        yield [label], describe(part)
        yield from (([label, *path], text) for path, text in contents(part))
    if len(usage.pools) > 1:
        yield from (([f"class {index}"], describe_pool(pool)) for index, pool in enumerate(usage.pools))


def in_charset(text: str, charset: str) -> str:
    """Escapes what `charset` cannot encode. In the C locale gdb accepts only ASCII."""
    return text.encode(charset, "backslashreplace").decode(charset)


class ResourcePrinter:
    def __init__(self, value: gdb.Value) -> None:
        self._usage: Optional[Usage] = None
        try:
            self._usage = usage_of(heap_of(value))
            self._summary = describe(self._usage)
        except (Unreadable, gdb.error) as cause:
            self._summary = f"<cannot read the resource: {cause}>"

    def to_string(self) -> str:
        return in_charset(self._summary, gdb.target_charset())

    def children(self) -> Iterator[tuple[str, str]]:
        for path, text in contents(self._usage) if self._usage else []:
            yield ", ".join(path), in_charset(text, gdb.target_charset())


class ResourcePrinters(gdb.printing.PrettyPrinter):
    def __call__(self, value: gdb.Value) -> Optional[ResourcePrinter]:
        try:
            is_class = value.type.strip_typedefs().code == gdb.TYPE_CODE_STRUCT
            return ResourcePrinter(value) if is_class and is_resource(address_of(value), value.type) else None
        except (Unreadable, gdb.error):
            return None
