"""Makes doc/reference.md from the headers' comments, which are the one source of its facts.

Usage: reference.py [--write]. It fails if a public name lacks a full comment, or, without --write, if
the page is out of date. It needs Debian's python3-clang-19, and so Debian's /usr/bin/python3.
"""

import re
import sys
import textwrap
from typing import Iterator

from pages import ROOT
from public_names import HEADERS, Name, public_names

PAGE = ROOT / "doc" / "reference.md"
FACTS = re.compile(r"Failure:\s\S.*Cost:\s\S.*Threads:\s\S", re.DOTALL)
EXAMPLE = re.compile(r"^@code\n(.*?)\n@endcode$", re.MULTILINE | re.DOTALL)
# Each entry header, and the page that introduces it.
SUBJECTS = {
    "core.hpp": "start/failures.md", "block.hpp": "resources/pools.md",
    "general.hpp": "resources/general.md", "buddy.hpp": "resources/buddy.md",
    "linear.hpp": "resources/linear.md", "guard.hpp": "resources/guards.md",
    "debug.hpp": "resources/debugging.md", "global_new.hpp": "resources/global-heap.md",
    "global_malloc.hpp": "resources/global-heap.md", "testing.hpp": "resources/guards.md",
    "shared.hpp": "resources/shared.md", "boost.hpp": "resources/containers.md",
    "c.h": "resources/containers.md",
}
INTRODUCTION = """# Reference

<!-- test/manual/reference.py writes this page from the comments in include/. Edit those. -->

Every public name, by entry header, with the comment that your editor shows for it. All are in namespace
`hardcap`, but for the macros and the C names. `<hardcap/hardcap.hpp>` includes the first seven headers,
and the two for the global heap include it. The tests run each example, inside a function of a program
that has a [global heap](resources/global-heap.md).
"""


def text_of(name: Name) -> str:
    return "\n".join(re.sub(r"^\s*///? ?", "", line) for line in name.comment.strip().splitlines())


def faults_of(name: Name, is_member: bool = False) -> Iterator[str]:
    where = f"{name.file.relative_to(ROOT)}:{name.line}: {name.spelling}"
    text = text_of(name)
    needs_facts = name.kind in ("class", "function", "macro") or \
        (name.kind == "alias of a class" and not is_member)
    if not text.split("Failure:")[0].strip():
        yield f"{where} has no /// comment that says what it does"
    elif re.search(r"^\s*//(?!/)", name.comment, re.MULTILINE):
        yield f"{where} has a // comment, which an editor would show as part of its description"
    elif needs_facts and not FACTS.search(text):
        yield f"{where} needs \"Failure:\", \"Cost:\" and \"Threads:\", in that order"
    elif name.kind in ("class", "struct", "macro") and not is_member and not EXAMPLE.search(text):
        yield f"{where} needs an example between @code and @endcode"
    for member in name.members + name.inherited:
        yield from faults_of(member, is_member=True)


def paragraphs_of(name: Name) -> Iterator[str]:
    text = text_of(name)
    for paragraph in EXAMPLE.sub("", text).strip().split("\n\n"):
        words = paragraph if paragraph.startswith(("- ", "  ")) else " ".join(paragraph.split())
        yield re.sub(r"\b(Failure|Cost|Threads):", r"*\1:*", words)
    for code in EXAMPLE.findall(text):
        yield f"```{'cpp' if 'int main' in code else 'c++'}\n{code}\n```"


def list_item(member: Name) -> str:
    body = "<br>\n".join(paragraphs_of(member)).replace("<br>\n```", "\n```")
    return f"- `{member.signature}`<br>\n" + textwrap.indent(body, "  ")


def link_to(title: str) -> str:
    return "#" + re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def subject_of(name: Name) -> str:
    """The folders below the resources have no entry header of their own."""
    folder = name.file.relative_to(HEADERS).parts[0].split(".")[0]
    return next((each for each in SUBJECTS if each.split(".")[0] == folder), "core.hpp")


def shared_members(names: list[Name]) -> dict[tuple[Name, ...], list[Name]]:
    """Inherited members, grouped by the classes that have them."""
    groups: dict[tuple[Name, ...], list[Name]] = {}
    for member in dict.fromkeys(each for name in names for each in name.inherited):
        groups.setdefault(tuple(name for name in names if member in name.inherited), []).append(member)
    return groups


def title_of(members: list[Name]) -> str:
    return ", ".join(dict.fromkeys(f"`{each.spelling}`" for each in members))


def page_of(names: list[Name]) -> Iterator[str]:
    groups = shared_members(names)
    yield INTRODUCTION.strip()
    for header, introduction in SUBJECTS.items():
        own = [name for name in names if subject_of(name) == header]
        spellings = sorted({name.spelling for name in own}, key=str.lower)
        yield f"## `<hardcap/{header}>`"
        yield (f"[The manual]({introduction}) introduces these: "
               + ", ".join(f"[`{each}`]({link_to(each)})" for each in spellings) + ".")
        for spelling in spellings:
            yield f"### `{spelling}`"
            for name in (each for each in own if each.spelling == spelling):
                yield f"```c++\n{name.signature}\n```"
                yield from paragraphs_of(name)
                if listed := name.members + groups.get((name,), []):
                    yield "\n".join(map(list_item, listed))
                if titles := [title_of(members) for owners, members in groups.items()
                              if name in owners and len(owners) > 1]:
                    yield "It also has " + "; ".join(f"[{each}]({link_to(each)})" for each in titles) + "."
    yield "## Members that several classes have"
    for owners, members in groups.items():
        if len(owners) > 1:
            yield f"### {title_of(members)}"
            yield f"Of {title_of(list(owners))}."
            yield "\n".join(map(list_item, members))


def main(arguments: list[str]) -> int:
    names = public_names()
    faults = list(dict.fromkeys(fault for name in names for fault in faults_of(name)))
    page = "\n\n".join(page_of(names)) + "\n"
    if arguments == ["--write"]:
        PAGE.write_text(page, encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != page:
        faults.append("doc/reference.md is out of date. Run: /usr/bin/python3 -B test/manual/reference.py"
                      " --write")
    print("\n".join(faults) or f"reference: {len(names)} names and their members have full comments")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
