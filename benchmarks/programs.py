"""Five Debian programs, with seeded inputs that keep each busy for a fraction of a second."""

import json
import random
import subprocess
import time
from pathlib import Path
from typing import NamedTuple


class Program(NamedTuple):
    name: str
    command: list[str]
    # NAME=value pairs for its environment.
    settings: list[str] = []


PROGRAMS: list[Program] = [
    Program("cmake", ["cmake", "-P", "variables.cmake"]),
    Program("jq", ["jq", "-c", "group_by(.team) | map(map(.labels) | add | length)", "records.json"]),
    Program("perl", ["perl", "-ne", "$seen{$_}++ for split; END { print scalar %seen }", "prose.txt"]),
    Program("python3", ["/usr/bin/python3", "labels.py"], ["PYTHONMALLOC=malloc"]),
    Program("sqlite3", ["sqlite3", ":memory:", ".read records.sql"]),
]


def write_inputs(directory: Path, scale: float = 1.0, seed: int = 1) -> None:
    source = random.Random(seed)

    def new_word() -> str:
        return "".join(chr(ord("a") + source.randrange(26)) for _ in range(source.randint(2, 12)))

    vocabulary = [new_word() for _ in range(round(40_000 * scale))]

    def some_words(count: int) -> list[str]:
        return source.choices(vocabulary, k=count)

    names = some_words(round(60_000 * scale))
    teams = [source.randrange(1000) for _ in names]
    contents = {
        "records.json": [json.dumps([
            {"key": key, "name": name, "team": teams[key], "labels": some_words(source.randrange(6))}
            for key, name in enumerate(names)])],
        "records.sql": [
            "CREATE TABLE people (key INTEGER PRIMARY KEY, name TEXT, team INTEGER); BEGIN;",
            *(f"INSERT INTO people VALUES ({key}, '{name}', {teams[key]});"
              for key, name in enumerate(names)),
            "COMMIT; CREATE INDEX by_name ON people (name);",
            "SELECT team, count(*), min(name) FROM people GROUP BY team;"],
        "prose.txt": [" ".join(some_words(9)) for _ in range(2 * len(names))],
        "variables.cmake": [f"set(lower{key} {name})\nstring(TOUPPER ${{lower{key}}} upper{key})"
                            for key, name in enumerate(names[::2])],
        "labels.py": ["import json", "records = json.load(open('records.json'))",
                      "print(len({label for each in records for label in each['labels']}))"],
    }
    directory.mkdir(parents=True, exist_ok=True)
    for name, lines in contents.items():
        (directory / name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def run(program: Program, wrapper: list[str], directory: Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["env", *program.settings, *wrapper, *program.command], cwd=directory,
                          stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
                          text=True, check=False)


def seconds(program: Program, wrapper: list[str], directory: Path, status: int = 0) -> float:
    start = time.perf_counter()
    result = run(program, wrapper, directory)
    if result.returncode != status:
        raise SystemExit(f"{' '.join(result.args)} ended with {result.returncode}:\n{result.stderr}")
    return time.perf_counter() - start
