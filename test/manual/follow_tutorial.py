"""Does what the tutorial tells its reader to do, with an installed hardcap, in an empty directory.

Usage: follow_tutorial.py BUILD_DIR [DIRECTORY]. What it leaves in DIRECTORY is kept.

A `cpp` or `sh` block is a file, named in its first comment. A `diff` block changes the program. In a
`console` block, each command must print the lines below it, and succeed unless `echo $?` follows.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from pages import ROOT, code_blocks, is_shown_in

PROGRAM = "loop.cpp"


def save(text: str) -> None:
    name = re.search(r"^(?://|#) (\S+)", text, re.MULTILINE)
    assert name, f"this file has no name:\n{text}"
    Path(name[1]).write_text(text, encoding="utf-8")


def apply(diff: str) -> None:
    program = Path(PROGRAM).read_text(encoding="utf-8")
    for hunk in diff.split("@@\n"):
        before, after = ("".join(line[1:] + "\n" for line in hunk.splitlines() if not line.startswith(other))
                         for other in "+-")
        assert program.count(before) == 1, f"the program does not have this exactly once:\n{before}"
        program = program.replace(before, after)
    Path(PROGRAM).write_text(program, encoding="utf-8")


def run(session: str) -> None:
    status = 0
    for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        command, _, shown = step.partition("\n")
        if command == "echo $?":
            output, status = str(status), 0
        else:
            assert status == 0, f"the status was {status}"
            result = subprocess.run(["bash", "-c", f"{command}; exit $?"], check=False, text=True,
                                    stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            output, status = result.stdout, result.returncode
        print(f"$ {command}\n{output}", flush=True)
        assert is_shown_in(shown, output), f"the tutorial shows:\n{shown}"
    assert status == 0, f"the status was {status}"


def main() -> None:
    with tempfile.TemporaryDirectory() as prefix, tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["cmake", "--install", sys.argv[1], "--prefix", prefix], check=True,
                       stdout=subprocess.DEVNULL)
        os.environ["PATH"] = f"{prefix}/bin:{os.environ['PATH']}"
        os.environ["PKG_CONFIG_PATH"] = str(next(Path(prefix).rglob("pkgconfig")))
        os.chdir(sys.argv[2] if len(sys.argv) > 2 else scratch)
        for language, text in code_blocks(ROOT / "doc" / "start" / "tutorial.md"):
            {"cpp": save, "sh": save, "diff": apply, "console": run}[language](text)


if __name__ == "__main__":
    main()
