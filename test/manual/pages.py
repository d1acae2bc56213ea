"""Reads the manual's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "doc").rglob("*.md"))]
FENCE = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def code_blocks(page: Path) -> list[tuple[str, str]]:
    """Each block's language and text, in order."""
    return FENCE.findall(page.read_text(encoding="utf-8"))


def is_shown_in(shown: str, whole: str) -> bool:
    """Whether `whole` has the lines of `shown`, in order. `...` is any text, and spacing is free."""
    rest = iter(" ".join(line.split()) for line in whole.splitlines())
    for line in shown.splitlines():
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        if line.strip(" .") and not any(re.fullmatch(pattern, each) for each in rest):
            return False
    return True
