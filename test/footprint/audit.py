"""Builds one pool from the files that the audit page lists, and checks all that the page says of it."""

import json
import re
import struct

from images import BOARD, COMMON, FIRMWARE, OUT, ROOT, built, code_bytes, output_of

PAGE = (ROOT / "doc" / "internals" / "audit.md").read_text(encoding="utf-8")
PROGRAM = "test/footprint/one_pool.cpp"
PLAIN = "-DHARDCAP_REPORTS=plain"


def section(title):
    return re.search(rf"^#+ {title}\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL)[1]


def first_column(title):
    cells = re.findall(r"^\| (.*?) \|", section(title), re.MULTILINE)
    return {name for cell in cells for name in re.findall("`(.*?)`", cell)}


def require_same(what, listed, found):
    if listed != found:
        raise SystemExit(f"error: {what}: the page lacks {sorted(found - listed)}, "
                         f"and lists {sorted(listed - found)} in vain")


def symbols(*arguments):
    return {re.sub(r"@.*", "", line[2:]) for line in
            map(str.strip, output_of("nm", "--demangle", *arguments).splitlines())
            if line[:2] in ("U ", "w ")}


def flags_from_cmake():
    """How a default build for Linux optimises each source."""
    output_of("cmake", "-S", ROOT, "-B", OUT / "cmake", "-G", "Ninja", PLAIN, "-DBUILD_TESTING=OFF",
              "-DHARDCAP_BUILD_TOOL=OFF", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON")
    commands = json.loads((OUT / "cmake" / "compile_commands.json").read_text(encoding="utf-8"))
    return {each["file"]: re.findall(r" (-[Of]\S+|-DNDEBUG)", each["command"]) for each in commands}


def link(target, compiler, library_flags, link_flags):
    """The program, from the target's files. The linker must need each source, and no other."""
    files = {name if name.startswith("src/") else f"include/hardcap/{name}"
             for name in first_column("Everywhere") | first_column(target)}
    # Sorted, since the order of linking moves the size by a few bytes.
    sources = {name.replace("/", "-") + ".o": name for name in sorted(files) if name.endswith(".cpp")}
    objects = [built(name, *compiler, *library_flags.get(str(ROOT / path), []), "-MMD", "-c", path)
               for name, path in sources.items()]
    (OUT / "listed.a").unlink(missing_ok=True)
    output_of("ar", "rc", OUT / "listed.a", *objects)
    objects.append(built("one_pool.o", *compiler, "-MMD", "-c", PROGRAM))
    program = built("one_pool", *compiler, objects[-1], OUT / "listed.a", *link_flags, f"-Wl,-Map={OUT}/map")

    linked = {sources[name] for name in re.findall(r"listed\.a\((.*?)\)", (OUT / "map").read_text())}
    included = {str((ROOT / name).resolve().relative_to(ROOT)) for each in objects
                for name in re.findall(r"\S+\.hpp", each.with_suffix(".d").read_text())}
    require_same(f"the files {target.lower()}", files, linked | included)
    lines = [line.strip() for name in files for line in (ROOT / name).read_text("utf-8").splitlines()]
    code = sum(1 for line in lines if line and not line.startswith("//"))
    stated = re.search(rf"^\| {target} \| ([\d,]+) \| ([\d,]+) \|", PAGE, re.IGNORECASE | re.MULTILINE)
    for count, figure in zip((code, len(lines)), stated.groups()):
        assert abs(count - int(figure.replace(",", ""))) < 100, f"{target}: {code} lines, {len(lines)} in all"
    return program, objects


def run_before_main(program):
    """The functions of its .init_array, in order. It is a 64-bit executable at a fixed address."""
    output_of("objcopy", "-O", "binary", "--only-section=.init_array", program, OUT / "init_array")
    names = {int(line[:16], 16): line[19:] for line in
             output_of("nm", "--demangle", "--defined-only", program).splitlines()}
    addresses = struct.iter_unpack("Q", (OUT / "init_array").read_bytes())
    return [re.sub(r".*::|\(\)", "", names[address]) for (address,) in addresses]


def audit_firmware():
    board = built("board.o", *FIRMWARE, "-c", "examples/cortex_m/board.cpp")
    program, objects = link("In firmware", [*FIRMWARE, PLAIN], {}, [board, *BOARD])
    defined = set(output_of("nm", "--demangle", "--defined-only", "-j", *objects).splitlines())
    kept = set(output_of("nm", "--demangle", "-j", program).splitlines())
    require_same("firmware's imports", first_column("Imports in firmware"),
                 symbols(*objects) & kept - defined)
    with_constructors = re.findall(r"^ \.init_array\S*\s.*/(\S+)$", (OUT / "map").read_text(), re.MULTILINE)
    require_same("firmware's constructors", {"one_pool.o"}, set(with_constructors))


def audit_linux():
    compiler = ["g++", *COMMON, "-O2", PLAIN]
    bare = built("without_pool", *compiler, "-DWITHOUT_POOL", PROGRAM, "-Wl,--gc-sections")
    program, objects = link("On Linux", compiler, flags_from_cmake(), ["-Wl,--gc-sections"])
    imports = symbols("--dynamic", program) - symbols("--dynamic", bare)
    of_cxx = {name for name in imports if re.search("std::|^operator |__cx|__gxx|^_Unwind_Resume", name)}
    require_same("Linux's imports", first_column("Imports on Linux"), imports - of_cxx)

    unlocked = built("unlocked", *compiler, "-DWITHOUT_LOCK", PROGRAM, OUT / "listed.a", "-Wl,--gc-sections")
    footprint = (ROOT / "doc" / "platforms" / "footprint.md").read_text(encoding="utf-8")
    figures = re.search(r"adds ([\d,]+) bytes .* or ([\d,]+) with", footprint).groups()
    for each, stated in zip((unlocked, program), figures):
        size = code_bytes(each, with_data=False) - code_bytes(bare, with_data=False)
        assert size <= int(stated.replace(",", "")), f"{each.name} adds {size} bytes on Linux"

    fixed = built("fixed", *compiler, "-no-pie", objects[-1], OUT / "listed.a", "-Wl,--gc-sections")
    *early, compilers, programs = run_before_main(fixed)
    assert (compilers, programs) == ("frame_dummy", "_GLOBAL__sub_I_pool"), "one of ours runs late"
    require_same("Linux's constructors", first_column("Before main"), set(early))

    for source in ([PROGRAM, "-DWITH_WAIVER"], ["src/report/hooks.cpp"]):
        needed = symbols(built("needs.o", *compiler, "-c", *source))
        assert "hardcap::detail::link_thread_table_setup()" in needed, f"{source} lacks the fork handler"


if __name__ == "__main__":
    audit_firmware()
    audit_linux()
