"""Checks that each folder of headers includes only those that architecture.md puts before it."""

import re
import sys

from pages import ROOT


def main() -> int:
    page = (ROOT / "doc" / "internals" / "architecture.md").read_text(encoding="utf-8")
    order = re.findall(r"\w+", re.search(r"(?:^    .*\n)+", page, re.MULTILINE)[0])
    headers = ROOT / "include" / "hardcap"
    faults = []
    for path in sorted(headers.rglob("*.h*")):
        own = path.relative_to(headers).parts[0].split(".")[0]
        for other in re.findall(r"#include <hardcap/(\w+)", path.read_text(encoding="utf-8")):
            if own not in order or other not in order[:order.index(own) + 1]:
                faults.append(f"{path.relative_to(ROOT)} includes {other}")
    print("\n".join(faults))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
