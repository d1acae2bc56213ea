"""Sizes memcached under load on a Unix socket, and runs it under the advised caps and under half of each.

Usage: memcached.py HARDCAP
"""

import getpass
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor


def connect(path):
    for _ in range(1000):
        line = socket.socket(socket.AF_UNIX)
        if line.connect_ex(path) == 0:
            line.settimeout(60)
            return line
        line.close()
        time.sleep(0.01)  # A pause between two polls.
    raise SystemExit("memcached does not listen")


def store_values(path, client):
    dice = random.Random(client)
    with connect(path) as line, line.makefile("rb") as answers:
        for key in range(1500):
            size = dice.randrange(16 << dice.randrange(10))
            line.sendall(b"set %d-%d 0 0 %d\r\n%b\r\n" % (client, key, size, bytes(size)))
            if answers.readline() != b"STORED\r\n":
                return False
    return True


def serve(*options):
    """Whether every value was stored, and what hardcap said."""
    with tempfile.TemporaryDirectory() as directory:
        path = f"{directory}/socket"
        server = subprocess.Popen(
            [sys.argv[1], *options, "--", "memcached", "-u", getpass.getuser(), "-s", path, "-t", "8"],
            stderr=subprocess.PIPE, text=True)
        try:
            with ThreadPoolExecutor(16) as clients:
                is_stored = all(list(clients.map(store_values, [path] * 16, range(16))))
        finally:
            server.terminate()
        return is_stored, server.communicate()[1]


is_stored, advice = serve("size", "--malloc")
assert is_stored, advice
caps = re.findall(r"needs about ([\d,]+) bytes, or ([\d,]+)", advice)[0]
for policy, figure in zip(["thread_cached", "thread_safe"], caps):
    cap = int(figure.replace(",", ""))
    is_stored, report = serve("run", "--policy", policy, "--cap", str(cap))
    assert is_stored and "no refusal" in report, report
    print(f"memcached, {policy}: {report.strip()}")
    report = serve("run", "--policy", policy, "--cap", str(cap // 2))[1]
    assert "cannot allocate" in report and "no refusal" not in report, report
