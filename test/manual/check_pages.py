"""Checks that the manual's links lead somewhere, and that its excerpts are in the examples they name."""

import re
import sys
from pathlib import Path
from typing import Iterator

from pages import FENCE, PAGES, ROOT, code_blocks, is_shown_in


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page: Path) -> set[str]:
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


def faults_of(page: Path) -> Iterator[str]:
    without_code = re.sub(r"`[^`\n]*`", "", prose(page))
    for path, anchor in re.findall(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)", without_code):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield f"the link to {path}#{anchor} leads nowhere"
    for language, code in code_blocks(page):
        # `cpp` blocks are whole programs, and the reference comes from the headers.
        if language != "c++" or page.name == "reference.md" or code.startswith("// Untested."):
            continue
        source, _, excerpt = code.removeprefix("// ").partition("\n")
        if not (ROOT / source).is_file() or not is_shown_in(excerpt, (ROOT / source).read_text("utf-8")):
            yield f"an excerpt is not in {source}"


def main() -> int:
    faults = [f"{page.name}: {fault}" for page in PAGES for fault in faults_of(page)]
    index = ROOT / "doc" / "README.md"
    faults += [f"doc/README.md does not list {page.name}" for page in PAGES[1:]
               if page != index and f"({page.relative_to(index.parent)})" not in prose(index)]
    print("\n".join(faults))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
