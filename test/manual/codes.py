"""Checks that doc/resources/codes.md lists the codes of the source, each with its figures and its words."""

import re
import sys

from pages import ROOT

WORDING = re.compile(r'wording\(\s*"(E\d+)([^"]*)",\s*((?:"[^"]*"\s*)+)\)')
ROW = re.compile(r"^\| `(E\d+)([^`]*)` \| `(.*)` \|$", re.MULTILINE)


def listed_codes() -> dict[str, tuple[str, str]]:
    """Each code's figures in the terse form, and its words in the others."""
    page = (ROOT / "doc" / "resources" / "codes.md").read_text(encoding="utf-8")
    return {code: (figures, words) for code, figures, words in ROW.findall(page)}


def main() -> int:
    source = "".join(path.read_text(encoding="utf-8") for folder in ("include", "src")
                     for path in sorted((ROOT / folder).rglob("*.?pp")))
    listed = listed_codes()
    faults = []
    found = WORDING.findall(source)
    if len(found) != len(re.findall(r'"E\d+[ "]', source)):
        faults.append("a code is used outside wording(), or its words are no plain literal")
    for code, figures, literals in found:
        words = "".join(re.findall(r'"([^"]*)"', literals))
        if re.findall("[%@$]", words) != figures.split():
            faults.append(f"the two forms of {code} have different figures")
        if listed.pop(code, None) != (figures, words):
            faults.append(f"{code} is used twice, or lacks this row: | `{code}{figures}` | `{words}` |")
    faults += [f"{code} is listed, but not in the source" for code in listed]
    print("\n".join(faults))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
