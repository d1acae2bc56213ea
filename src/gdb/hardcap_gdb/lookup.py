"""Finds the heap inside a resource, starting from a gdb value, a base class pointer or the global heap."""

import re
from typing import Optional

import gdb

from .memory import Unreadable, address_of, cell, member_at, offset_of, read_words

DESTROYED = "it has been destroyed"
RESOURCE = "hardcap::resource"


def class_in_vtable(address: int, type_: gdb.Type) -> Optional[str]:
    """The dynamic type of the object at `address`, by the symbol of its virtual table."""
    table = read_words(address, 1, type_.pointer().sizeof)[0]
    found = re.match(r"vtable for (.*?)( \[clone .*\])? \+ \d+ in section",
                     gdb.execute(f"info symbol {table}", to_string=True))
    return found.group(1) if found else None


def type_named(name: str) -> gdb.Type:
    """The type that a symbol names.

    gdb's own dynamic_type cannot find it, because template arguments are spelled differently: 64ul in
    the symbol is 64 in GCC's debug information, and 64UL in Clang's.
    """
    number = re.compile(r"\b(\d+)(ul{0,2})\b")
    for spelling in (number.sub(r"\1", name), number.sub(lambda found: found[0].upper(), name), name):
        try:
            return gdb.lookup_type(spelling)
        except gdb.error:
            continue
    raise Unreadable(f"there is no debug information for {name}. Compile with -g")


def is_resource(address: int, type_: gdb.Type) -> bool:
    name = type_.strip_typedefs().tag
    if name == "std::pmr::memory_resource":
        return (class_in_vtable(address, type_) or "").startswith("hardcap::")
    return name == RESOURCE or offset_of(type_, RESOURCE) is not None


def heap_at(address: int, type_: gdb.Type) -> gdb.Value:
    """The heap of the resource at `address`: the plain class with its algorithm and its counts."""
    if not is_resource(address, type_):
        raise Unreadable(f"{type_} is not a hardcap resource")
    if offset_of(type_, "heap_") is None:
        name = class_in_vtable(address, type_)
        if name is None:
            raise Unreadable("its type is unknown. It is not constructed, or the program is stripped")
        if name.endswith("::dead_resource"):
            raise Unreadable(DESTROYED)
        type_ = type_named(name)
        address -= offset_of(type_, RESOURCE) or 0
    life = cell(member_at(address, type_, "lifetime_"))
    if life != 1:
        raise Unreadable(DESTROYED if life == 2 else "it is not constructed yet")
    return member_at(address, type_, "heap_")


def heap_of(value: gdb.Value) -> gdb.Value:
    """The heap of a value that is a resource, or a pointer or reference to one."""
    if value.type.strip_typedefs().code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF):
        value = value.referenced_value()
    type_ = value.type.strip_typedefs()
    if type_.code == gdb.TYPE_CODE_PTR:
        return heap_at(int(value), type_.target())
    return heap_at(address_of(value) if type_.code == gdb.TYPE_CODE_STRUCT else 0, type_)


def global_heap() -> gdb.Value:
    """The heap behind global `new`. If several modules define one, this is the one that is in use."""
    values = (symbol.value() for symbol in gdb.lookup_static_symbols("hardcap_detail_record"))
    # With link-time optimisation, GCC also describes the record once without an address.
    records = [each for each in values if each.address is not None]
    if not records:
        raise Unreadable("no file with debug information has HARDCAP_GLOBAL_NEW or HARDCAP_GLOBAL_MALLOC")
    record = max(records, key=lambda each: cell(each["stage_"]))
    if int(record["heap_"]) == 0:
        raise Unreadable("the global heap is not constructed yet")
    return heap_of(record["heap_"])
