"""The three ways to run ivcore: CPython, real MicroPython and CPython with 32-bit floats."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import ivcore

SHARED = Path(ivcore.__file__).parent.parent
RUNNER = Path(__file__).with_name("runner.py")


def run_calls(calls, program=sys.executable, float32=False):
    """The answers to (function name, arguments) pairs, from one new process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calls.txt"
        path.write_text(ascii(list(calls)))
        heap = [] if program == sys.executable else ["-X", "heapsize=16M"]
        command = [program, *heap, RUNNER, SHARED, path, *(["float32"] if float32 else [])]
        done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return eval(done.stdout, {"nan": math.nan, "inf": math.inf})
