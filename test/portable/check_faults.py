"""Runs faults.cpp, and checks each report's wording and that addr2line finds its line.

Usage: check_faults.py LEVEL ADDR2LINE PROGRAM [EMULATOR...]
"""

import re
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "manual"))
from codes import listed_codes  # noqa: E402


def as_pattern(words):
    return re.sub(r"\\?[%@$]", ".+", re.escape(words))


def main(level, addr2line, program, *emulator):
    ran = subprocess.run([*emulator, program], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    reports = re.findall(r"^expect (E\d+) (\d+)\n(.*)", ran.stdout, re.MULTILINE)
    assert ran.returncode == 0 and len(reports) > 30, ran.stdout
    codes = listed_codes()
    for code, line, report in reports:
        figures, words = codes[code]
        expected = (f"hardcap: {code}{as_pattern(figures)}(?: for \\d+)? at " if level == "terse"
                    else f"hardcap: .*{as_pattern(words)} Called from ")
        found = re.match(expected + r"(?:\S+\+)?(0x[0-9a-f]+)", report)
        assert found, f"line {line} should report {code}, but says: {report}"
        frames = subprocess.check_output([*addr2line.split(), "-i", "-e", program, found[1]], text=True)
        assert re.search(rf"faults\.cpp:{line}\b", frames), f"line {line}: {report}\nleads to\n{frames}"
    print(f"{len(reports)} {level} reports lead to their lines")


if __name__ == "__main__":
    main(*sys.argv[1:])
