"""Cuts a compile_commands.json down to what clang-tidy has to read.

Each file keeps one command. The Boost.Test suites become two files, each suite in a namespace of its
own, because reading Boost.Test takes most of a suite's time.
"""

import json
import re
import shlex
import sys
from pathlib import Path

Command = dict[str, str]


def joined(suites: list[Command], output: Path) -> Command:
    headers: list[str] = []
    bodies: list[str] = []
    options: dict[str, None] = {}
    for number, suite in enumerate(suites):
        source = Path(suite["file"])
        headers += re.findall(r"^#include .*", source.read_text(encoding="utf-8"), re.MULTILINE)
        include = f'#include "{source}"  // NOLINT(bugprone-suspicious-include)'
        # The struct keeps a suite's own namespace from looking like one to be joined with this.
        bodies.append(f"namespace suite_{number} {{\nstruct start {{}};\n{include}\n}}")
        words = shlex.split(suite["command"].replace("-isystem ", "-isystem"))
        options.update(dict.fromkeys([*(word for word in words if re.match("-[DIWfis]", word)),
                                      f"-iquote{source.parent}"]))
    output.write_text("\n".join([*dict.fromkeys(headers), *bodies, ""]), encoding="utf-8")
    command = shlex.join([shlex.split(suites[0]["command"])[0], *options, "-c", str(output)])
    return {"directory": str(output.parent), "file": str(output), "command": command}


def main(path: Path) -> None:
    commands: dict[str, Command] = {
        each["file"]: each for each in json.loads(path.read_text(encoding="utf-8"))
        if not Path(each["file"]).is_relative_to(path.parent)}
    # A suite with the global macro must stay outside any namespace.
    suites = [commands.pop(name) for name in list(commands) if name.endswith("_test.cpp")
              and not re.search("^HARDCAP_GLOBAL", Path(name).read_text(encoding="utf-8"), re.MULTILINE)]
    halves = [joined(suites[half::2], path.with_name(f"suites_{half}.cpp")) for half in range(2)]
    path.write_text(json.dumps([*halves, *commands.values()]), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
