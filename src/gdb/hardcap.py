"""Teaches gdb about hardcap's resources. Load it with `source`, perhaps from ~/.gdbinit."""

import importlib
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent))
importlib.import_module("hardcap_gdb.commands").register()
