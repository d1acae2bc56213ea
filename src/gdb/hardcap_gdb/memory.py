"""Reads values from raw memory, so as not to depend on any standard library's private members."""

from typing import Iterator, Optional

import gdb


class Unreadable(Exception):
    """A resource cannot be described. The message says why."""


def require_sane(condition: bool) -> None:
    if not condition:
        raise Unreadable("its bookkeeping is damaged, or it is being constructed")


def read_bytes(address: int, count: int) -> bytes:
    return bytes(gdb.selected_inferior().read_memory(address, count)) if count else b""


def read_words(address: int, count: int, size: int) -> list[int]:
    data = read_bytes(address, count * size)
    is_little = "little" in gdb.execute("show endian", to_string=True)
    return [int.from_bytes(data[at:at + size], "little" if is_little else "big")
            for at in range(0, len(data), size)]


def address_of(value: gdb.Value) -> int:
    if value.address is None:
        raise Unreadable("it is not in memory")
    return int(value.address)


def cell(value: gdb.Value) -> int:
    """The number in a std::atomic or a plain_cell, neither of which stores anything else."""
    return read_words(address_of(value), 1, value.type.sizeof)[0]


def counter(value: gdb.Value) -> int:
    """The value of a detail::counter. On a 32-bit target that is two words, with the low one first."""
    words = elements(value["words_"])
    return sum(cell(word) << 32 * place for place, word in enumerate(words))


def elements(array: gdb.Value) -> list[gdb.Value]:
    """The elements of a std::array."""
    element = array.type.strip_typedefs().template_argument(0)
    first = gdb.Value(address_of(array)).cast(element.pointer())
    return [first[at] for at in range(array.type.sizeof // element.sizeof)]


def layout_of(type_: gdb.Type, offset: int = 0) -> Iterator[tuple[gdb.Field, int]]:
    """The members and bases of a class and of its bases, each with its offset."""
    type_ = type_.strip_typedefs()
    for field in type_.fields() if type_.code == gdb.TYPE_CODE_STRUCT else []:
        # A static member has no offset.
        if getattr(field, "bitpos", None) is not None:
            yield field, offset + field.bitpos // 8
            if field.is_base_class:
                yield from layout_of(field.type, offset + field.bitpos // 8)


def offset_of(type_: gdb.Type, name: str) -> Optional[int]:
    return next((offset for field, offset in layout_of(type_) if field.name == name), None)


def has(value: gdb.Value, member: str) -> bool:
    return offset_of(value.type, member) is not None


def member_at(address: int, type_: gdb.Type, name: str) -> gdb.Value:
    """One member of the object at `address`.

    It avoids making a value of the whole object, because gdb would fail to identify that object's
    virtual table, and print a warning.
    """
    field, offset = next(each for each in layout_of(type_) if each[0].name == name)
    return gdb.Value(address + offset).cast(field.type.pointer()).dereference()
