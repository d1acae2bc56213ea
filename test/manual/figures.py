"""Checks that the README's tables repeat the manual's figures, under the same names."""

import re
import sys
from typing import Iterator

from pages import ROOT

# The README's name for each resource that is measured on a Cortex-M3 is that of its link.
MEASURED = ["pool", "size classes", "general, `thread_safe`", "general", "buddy", "linear arena"]


def rows_of(page: str, *header: str) -> list[dict[str, str]]:
    """The rows of the first table whose header begins so, without emphasis."""
    for table in re.findall(r"(?:^\|.*\n)+", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE):
        titles, _, *rows = ([cell.strip(" *") for cell in line[1:-1].split("|")]
                            for line in table.splitlines())
        if titles[:len(header)] == list(header):
            return [dict(zip(titles, row)) for row in rows]
    raise SystemExit(f"{page} has no table of {', '.join(header)}")


def speed_faults() -> Iterator[str]:
    published = rows_of("doc/performance.md", "heap", "as")
    for row in rows_of("README.md", "heap", "as"):
        if row not in published:
            yield f"doc/performance.md has no row {row}"
    ratios = [list(row.values()) for row in rows_of("doc/performance.md", "subject", "against")]
    for row in rows_of("README.md", "subject", "against"):
        for pattern, ratio in list(row.items())[2:]:
            if ratio and [row["subject"], row["against"], pattern, ratio] not in ratios:
                yield f"doc/performance.md has no {ratio} for {row['subject']}, {row['against']}, {pattern}"


def footprint_faults() -> Iterator[str]:
    page = "doc/platforms/footprint.md"
    flash = {row["heap"]: row["flash, `terse`, local"] for row in rows_of(page, "heap")}
    calls = {(row["heap"], row["call"]): row["instructions at `-O2`"]
             for row in rows_of(page, "heap", "call")}
    shown = {row["resource"][1:].partition("]")[0]: row for row in rows_of("README.md", "resource")}
    for heap in MEASURED:
        expected = [f"{calls[heap, '`try_allocate`']} / {calls[heap, '`deallocate`']}", flash[heap]]
        if [shown[heap]["instructions"], shown[heap]["flash"]] != expected:
            yield f"{page} gives {expected} for {heap}"


def main() -> int:
    faults = [f"README.md: {fault}" for fault in (*speed_faults(), *footprint_faults())]
    print("\n".join(faults))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
