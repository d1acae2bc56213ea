"""Measures the tables of doc/platforms/footprint.md, and fails if a figure is worse than the one there.

Usage: figures.py [--write]     With --write, it puts the figures into the page instead.
"""

import re
import sys

from images import BOARD, FIRMWARE, ROOT, built, code_bytes, output_of, run

PAGE = ROOT / "doc" / "platforms" / "footprint.md"
HEAPS = {"pool": "bounded_block_resource<16,64>",
         "size classes": "size_class_resource<blocks<16,64>,blocks<16,256>,blocks<4,1024>>",
         "buddy": "static_buddy_resource<32768>",
         "general, `thread_safe`": "static_general_resource<32768,thread_safe>",
         "general": "static_general_resource<32768>",
         "linear arena": "static_linear_resource<32768>"}


def figure(name, output):
    return int(re.search(rf"^{name} (\d+)$", output, re.MULTILINE)[1])


def sizes(libraries, support):
    """Each heap's flash and stack."""
    def image(level, *macros):
        return built("one_use", *FIRMWARE, f"-DHARDCAP_REPORTS={level}", *macros,
                     "test/footprint/one_use.cpp", libraries[level], *support, "-Wl,--wrap=abort")

    empty = code_bytes(image("terse"))
    for name, heap in HEAPS.items():
        local = image("terse", f"-DHEAP={heap}")
        assert "malloc" not in output_of("arm-none-eabi-nm", local), f"{heap} links malloc"
        flash, outputs = [code_bytes(local) - empty], []
        for level in ("terse", "plain"):
            as_new = image(level, f"-DHEAP={heap}", "-DGLOBAL")
            flash.append(code_bytes(as_new) - empty)
            outputs.append(run(as_new))
            assert re.search("E10|is locked", outputs[-1]), outputs[-1]
        if name != "linear arena":  # A free does nothing there, so a second one is no error.
            outputs.append(run(image("plain", f"-DHEAP={heap}", "-DGLOBAL", "-DTWICE")))
            assert "double free" in outputs[-1], outputs[-1]
        legal = max(figure("legal", each) for each in outputs)
        yield [name], [*flash, legal, *(figure("report", each) for each in outputs)]


def calls(small_library, support):
    """Each call's stack, instructions and masked instructions."""
    def results(*arguments):
        output = run(built("calls", *FIRMWARE, *arguments, *support))
        return re.findall(r"(?m)^(.*)\|(\w+)\nstack (\d+)\ninstructions (\d+)\nmasked (\d+)", output)

    fast = [built(f"fast{number}.o", *FIRMWARE, "-O2", "-fno-devirtualize-speculatively", "-c", source)
            for number, source in enumerate(["test/footprint/calls.cpp", "src/hardcap.cpp"])]
    wrapped = "-Wl,--wrap=hardcap_enter_critical,--wrap=hardcap_exit_critical"
    for small, quick, masking in zip(results("test/footprint/calls.cpp", small_library), results(*fast),
                                     results(*fast, wrapped), strict=True):
        yield [small[0], f"`{small[1]}`"], [int(each) for each in (small[2], quick[2], quick[3], masking[4])]


def compare(page, rows):
    """The page with these rows' figures, and those of them that are worse than it said."""
    slips = []
    for labels, figures in rows:
        start = "| " + " | ".join(labels) + " | "
        [old] = re.findall(rf"^{re.escape(start)}[\d ,|]+$", page, re.MULTILINE)
        published = [int(cell.replace(",", "")) for cell in old.removeprefix(start).split("|")[:-1]]
        new = start + " | ".join(f"{each:,}" for each in figures) + " |"
        if any(now > before for now, before in zip(figures, published, strict=True)):
            slips.append(f"error: the page says\n{old}\nbut it is\n{new}")
        page = page.replace(old, new)
    return page, slips


def main():
    libraries = {level: built(f"{level}.o", *FIRMWARE, f"-DHARDCAP_REPORTS={level}", "-c", "src/hardcap.cpp")
                 for level in ("terse", "plain")}
    support = [built("board.o", *FIRMWARE, "-c", "examples/cortex_m/board.cpp"),
               built("meter.o", *FIRMWARE, "-O2", "-c", "test/footprint/meter.cpp"), *BOARD]
    rows = [*sizes(libraries, support), *calls(libraries["plain"], support)]
    assert len(rows) == 39, "a call was not measured"
    page, slips = compare(PAGE.read_text(encoding="utf-8"), rows)
    if sys.argv[1:] == ["--write"]:
        PAGE.write_text(page, encoding="utf-8")
    elif slips:
        raise SystemExit("\n".join(slips))
    print(f"none of {len(rows)} rows of figures has slipped")


if __name__ == "__main__":
    main()
