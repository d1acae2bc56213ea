"""Cuts a compile_commands.json down to what clang-tidy has to read.

Each file keeps one command. The Boost.Test suites become two files, each suite in a namespace of its
own, because reading Boost.Test takes most of a suite's time. For the same reason, the sources of the
library, the recorder and the command become one file each.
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


def options_of(source: Command) -> str:
    return source["command"].partition(" -o ")[0]


def unified(sources: list[Command], output: Path) -> Command:
    output.write_text("".join(f'#include "{each["file"]}"  // NOLINT(bugprone-suspicious-include)\n'
                              for each in sources), encoding="utf-8")
    command = sources[0]["command"].replace(sources[0]["file"], str(output))
    return {"directory": sources[0]["directory"], "file": str(output), "command": command}


def without_unused_templates(program: Command) -> Command:
    """Saves a third of the time. The library's own templates are all read through every_header.cpp."""
    if program["file"].endswith("every_header.cpp"):
        return program
    options = "-fdelayed-template-parsing -Wno-delayed-template-parsing-in-cxx20"
    return {**program, "command": f"{program['command']} {options}"}


def main(path: Path) -> None:
    commands: dict[str, Command] = {
        each["file"]: each for each in json.loads(path.read_text(encoding="utf-8"))
        if not Path(each["file"]).is_relative_to(path.parent)}
    # A suite with the global macro must stay outside any namespace.
    suites = [commands.pop(name) for name in list(commands) if name.endswith("_test.cpp")
              and not re.search("^HARDCAP_GLOBAL", Path(name).read_text(encoding="utf-8"), re.MULTILINE)]
    (path.parent / "suites").mkdir(exist_ok=True)
    halves = [joined(suites[half::2], path.parent / "suites" / f"{half}.cpp") for half in range(2)]
    targets = []
    for target in "hardcap_commands", "hardcap-recorder", "hardcap":
        own = [each for each in commands.values() if f"CMakeFiles/{target}.dir" in each["command"]]
        # A source with options of its own stays apart.
        own = [commands.pop(each["file"]) for each in own if options_of(each) == options_of(own[0])]
        # By that name the static analyser knows to look into the included sources.
        targets.append(unified(own, path.with_name(f"UnifiedSource_{target}.cpp")))
    programs = map(without_unused_templates, [*halves, *commands.values()])
    path.write_text(json.dumps([*targets, *programs]), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
