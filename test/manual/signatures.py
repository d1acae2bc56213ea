"""Writes C++ that compiles only if the reference's signatures are those of the headers.

Usage: signatures.py OUTPUT. Templates are tried with the arguments in samples.hpp. The values of
functions' default arguments are not compared, only that they exist.
"""

import re
import sys
from pathlib import Path
from typing import Iterator, NamedTuple

from pages import ROOT, code_blocks

PACKS = {"Arguments": [], "Classes": ["blocks<N, S>"], "Parts": ["Part", "Part"]}
MEMBERS_OF = re.compile(r"^// Members of [^:]*:(.*?)\.\n(.*?)(?:\n\n|\Z)", re.MULTILINE | re.DOTALL)
FUNCTION = re.compile(r"(.*?) ?(operator ?(?:bool|\[\]|[^\w(]+)|\w+)\((.*)\)((?: const| noexcept)*)")


class Declaration(NamedTuple):
    # The template's parameters, or None if it is no template.
    parameters: list[str] | None
    text: str


def split(text: str, separator: str) -> list[str]:
    """Outside any brackets."""
    parts, depth = [""], 0
    for token in re.findall("->|.", " ".join(text.split())):
        depth += (token in "({<") - (token in ")}>")
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts if part.strip()]


def declarations(code: str) -> Iterator[Declaration]:
    for text in split(re.sub(r"//.*|^#.*", "", code, flags=re.MULTILINE), ";"):
        head = re.match(r"template <((?:<>|[^>])*)> (.*)", text)
        yield Declaration(split(head[1], ","), head[2]) if head else Declaration(None, text)


def expanded(items: list[str]) -> str:
    """A list of types, with its packs written out."""
    result = []
    for item in items:
        pack = re.match(r"(\w+)(&*)\.\.\.", item)
        result += [sample + pack[2] for sample in PACKS[pack[1]]] if pack else [item]
    return ", ".join(result)


def with_arguments(name: str, parameters: list[str] | None, defaults: str = "samples") -> str:
    """`defaults` says what the parameters that have one get: "samples", "stated" or "nothing"."""
    if parameters is None:
        return name
    arguments = []
    for parameter in parameters:
        named, _, default = parameter.partition(" = ")
        if not default or defaults == "samples":
            arguments.append(named.split()[-1] + ("..." if "..." in named else ""))
        elif defaults == "stated":
            arguments.append(default)
    return f"{name}<{expanded(arguments)}>"


def same(left: str, right: str) -> str:
    return f"static_assert(std::is_same_v<{left}, {right}>);"


def values_of(types: str) -> str:
    return ", ".join(f"std::declval<{kind}>()" for kind in split(types, ","))


def check_function(each: Declaration, owner: str) -> Iterator[str]:
    found = FUNCTION.fullmatch(re.sub(r'\b(explicit|constexpr|extern "C") ', "", each.text))
    if not found:
        raise SystemExit(f"reference.md: cannot read: {each.text}")
    result, name, listed, qualifiers = found.groups()
    parameters = split(listed, ",")
    types = [re.sub(r" \w+( = .*)?$", "", parameter) for parameter in parameters]
    required = expanded([kind for kind, parameter in zip(types, parameters) if " = " not in parameter])
    if not result and name != "operator bool":
        trait = "is_nothrow_constructible_v" if "noexcept" in qualifiers else "is_constructible_v"
        for given in (expanded(types), required):
            yield f"static_assert(std::{trait}<{', '.join(filter(None, [owner, given]))}>);"
        return
    is_static = not owner or result.startswith("static ")
    name = with_arguments(name, each.parameters)
    pointer = f"{result.removeprefix('static ') or 'bool'} ({'' if is_static else 'self::'}*)"
    yield (f"static_assert(is_valid<decltype(static_cast<{pointer}({expanded(types)}){qualifiers}>"
           f"(&{'self::' if owner else ''}{name}))>);")
    call = f"{'std::declval<self&>().' if owner else ''}{name}({values_of(required)})"
    # A template's may depend on its arguments.
    if "noexcept" in qualifiers or each.parameters is None:
        yield f"static_assert(noexcept({call}) == {str('noexcept' in qualifiers).lower()});"


def check_alias(each: Declaration, owner: str, name: str, meaning: str) -> Iterator[str]:
    name = ("self::" if owner else "") + name
    yield same(*(with_arguments(name, each.parameters, defaults) for defaults in ("nothing", "stated")))
    if not meaning.startswith("/*"):
        yield same(with_arguments(name, each.parameters),
                   re.sub(r"\w+\.\.\.", lambda pack: expanded([pack[0]]), meaning))


def check_members(owner: str, body: str) -> Iterator[str]:
    yield f"{{ using self = {owner};"
    for member in declarations(body):
        yield from check(member, owner)
    yield "}"


def check(each: Declaration, owner: str = "") -> Iterator[str]:
    scope = "self::" if owner else ""
    if found := re.fullmatch(r"(?:class|struct) (\w+)(?: : public (\S+))? \{(.*)\}", each.text):
        kind = with_arguments(found[1], each.parameters)
        yield from check_alias(each, "", found[1], "/*")
        if found[2]:
            yield f"static_assert(std::is_convertible_v<{kind}*, {found[2]}*>);"
        yield from check_members(kind, found[3])
    elif found := re.fullmatch(r"enum class (\w+) \{(.*)\}", each.text):
        # The compiler warns of an enumerator that has no case.
        cases = " ".join(f"case {found[1]}::{name}:" for name in split(found[2], ","))
        yield f"[]({found[1]} value) {{ switch (value) {{ {cases} break; }} }}({{}});"
    elif found := re.fullmatch(r"using (\w+) = (.*)", each.text):
        yield from check_alias(each, owner, found[1], found[2])
    elif found := re.fullmatch(r"(\w+)\((.*) \w+\) -> \w+<(.*)>", each.text):
        call = values_of(expanded([found[2]]))
        yield same(f"decltype({found[1]}{{{call}}})", f"{found[1]}<{expanded([found[3]])}>")
    elif found := re.fullmatch(r"([^(]*)\(\*(\w+)\)(.*)", each.text):
        yield same(f"decltype(self::{found[2]})", f"{found[1]}(*){found[3]}")
    elif found := re.fullmatch(r"(?:static )?((?:<.*>|[^(])*?) (\w+)(?: = (.*))?", each.text):
        yield same(f"decltype({scope}{with_arguments(found[2], each.parameters)})",
                   found[1].replace("constexpr", "const"))
        if found[3]:
            yield f"static_assert(self{{}}.{found[2]} == {found[3]});"
    else:
        yield from check_function(each, owner)


def main(output: Path) -> None:
    code = "\n".join(text for _, text in code_blocks(ROOT / "doc" / "reference.md"))
    listed = list(declarations(MEMBERS_OF.sub("", code)))
    templates = {each.text.split()[1]: each.parameters for each in listed if each.text.startswith("class ")}
    lines = [line for each in listed for line in check(each)]
    for owners, body in MEMBERS_OF.findall(code):
        for owner in re.findall(r"\w+", owners):
            lines += check_members(with_arguments(owner, templates[owner]), body)
    for macro in re.findall(r"^#define (\w+)", code, re.MULTILINE):
        lines += [f"#if !defined({macro})", f"#error {macro}", "#endif"]
    lines = ['#include "manual/samples.hpp"', "void samples::check() {", *lines, "}", ""]
    output.write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
