"""Writes each example of the headers' comments as an entry of the list in header_examples.cpp.

Usage: header_examples.py OUTPUT
"""

import re
import sys
from pathlib import Path
from typing import Iterator

from pages import ROOT

EXAMPLE = re.compile(r"/// @code\n(.*?) */// @endcode", re.DOTALL)


def entries() -> Iterator[str]:
    for path in sorted((ROOT / "include").rglob("*.h*")):
        text = path.read_text(encoding="utf-8")
        for found in EXAMPLE.finditer(text):
            code = re.sub(r"^ */// ?", "", found[1], flags=re.MULTILINE)
            line = text.count("\n", 0, found.start(1)) + 1
            if "int main" not in code:
                # With #line, an error or a failed assert names the comment.
                yield f'{{"{path.relative_to(ROOT)}:{line}", [] {{\n#line {line} "{path}"\n{code}}}}},\n'


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("".join(entries()), encoding="utf-8")
