"""Builds and runs firmware for a Cortex-M3, on the example's board."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OUT = ROOT / "build" / "platforms" / "footprint"
COMMON = ["-std=c++17", "-ffunction-sections", "-fdata-sections", "-Wall", "-Wextra", "-Wconversion",
          "-Werror", "-Iinclude"]
FIRMWARE = ["arm-none-eabi-g++", *COMMON, "-mcpu=cortex-m3", "-mthumb", "-Os", "-fno-exceptions", "-fno-rtti",
            "-fno-threadsafe-statics", "--specs=nano.specs", "-Wno-psabi"]
BOARD = ["-nostartfiles", "-Texamples/cortex_m/board.ld", "-Wl,--gc-sections,--defsym=ram_bytes=0x400000"]


def output_of(*command):
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode != 0:
        raise SystemExit(f"error: {' '.join(map(str, command))}\n{done.stdout}")
    return done.stdout


def built(name, *command):
    OUT.mkdir(parents=True, exist_ok=True)
    output_of(*command, "-o", OUT / name)
    return OUT / name


def run(image):
    return output_of("timeout", "200", "qemu-system-arm", "-M", "mps2-an385", "-nic", "none", "-display",
                     "none", "-monitor", "none", "-serial", "none", "-semihosting", "-icount", "shift=10",
                     "-kernel", image)


def code_bytes(program, with_data=True):
    """With the constants, and perhaps the first values of the variables."""
    text, data = map(int, output_of("size", program).splitlines()[1].split()[:2])
    return text + data if with_data else text
