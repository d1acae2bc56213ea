"""Finds the resource behind an expression, a base class or the global macro."""

import re
from typing import Optional

import gdb

from .memory import Unreadable, address_of, cell, member_at, offset_of, read_words

DESTROYED = "it has been destroyed"
RESOURCE = "hardcap::resource"


def class_in_vtable(address: int, kind: gdb.Type) -> Optional[str]:
    table = read_words(address, 1, kind.pointer().sizeof)[0]
    found = re.match(r"vtable for (.*?)( \[clone .*\])? \+ \d+ in section",
                     gdb.execute(f"info symbol {table}", to_string=True))
    return found.group(1) if found else None


def type_named(name: str) -> gdb.Type:
    """gdb's own dynamic_type fails here: a symbol has 64ul where GCC writes 64, and Clang 64UL."""
    number = re.compile(r"\b(\d+)(ul{0,2})\b")
    for spelling in (number.sub(r"\1", name), number.sub(lambda found: found[0].upper(), name), name):
        try:
            return gdb.lookup_type(spelling)
        except gdb.error:
            continue
    raise Unreadable(f"there is no debug information for {name}. Compile with -g")


def is_resource(address: int, kind: gdb.Type) -> bool:
    name = kind.strip_typedefs().tag
    if name == "std::pmr::memory_resource":
        return (class_in_vtable(address, kind) or "").startswith("hardcap::")
    return name == RESOURCE or offset_of(kind, RESOURCE) is not None


def heap_at(address: int, kind: gdb.Type) -> gdb.Value:
    """The plain class that holds a live resource's algorithm and figures."""
    if not is_resource(address, kind):
        raise Unreadable(f"{kind} is not a hardcap resource")
    if offset_of(kind, "heap_") is None:
        name = class_in_vtable(address, kind)
        if name is None:
            raise Unreadable("its type is unknown. It is not constructed, or the program is stripped")
        if name.endswith("::resource_remains"):
            raise Unreadable(DESTROYED)
        kind = type_named(name)
        address -= offset_of(kind, RESOURCE) or 0
    life = cell(member_at(address, kind, "life_"))
    if life != 1:
        raise Unreadable(DESTROYED if life == 2 else "it is not constructed yet")
    return member_at(address, kind, "heap_")


def heap_of(value: gdb.Value) -> gdb.Value:
    """The same for a resource, or a pointer or reference to one."""
    if value.type.strip_typedefs().code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
        value = value.referenced_value()
    kind = value.type.strip_typedefs()
    if kind.code == gdb.TYPE_CODE_PTR:
        return heap_at(int(value), kind.target())
    return heap_at(address_of(value) if kind.code == gdb.TYPE_CODE_STRUCT else 0, kind)


def global_heap() -> gdb.Value:
    """Of several modules with the macro, the one that `new` has reached."""
    values = (symbol.value() for symbol in gdb.lookup_static_symbols("hardcap_detail_record"))
    # With link-time optimisation, GCC also describes it once without a place.
    records = [each for each in values if each.address is not None]
    if not records:
        raise Unreadable("no file with debug information has HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC")
    record = max(records, key=lambda each: cell(each["stage_"]))
    if int(record["heap_"]) == 0:
        raise Unreadable("the global heap is not constructed yet")
    return heap_of(record["heap_"])
