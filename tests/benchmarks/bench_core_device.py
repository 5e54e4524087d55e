"""The MicroPython half of bench_core: `bench_core_device.py SHARED CURVE [LIMIT_BYTES]`."""

import gc
import json
import math
import sys
import time
from array import array

sys.path.insert(0, sys.argv[1])
gc.collect()
bare = gc.mem_alloc()
from ivcore.fit import fit_curve, fit_steps  # noqa: E402

gc.collect()
code_bytes = gc.mem_alloc() - bare


def heap(curve):
    """The most that a collection at a pause cannot free, all that is allocated, and the pauses."""
    gc.collect()
    before = live = gc.mem_alloc()
    peak = allocated = pauses = 0
    for _ in fit_steps(*curve):
        allocated += gc.mem_alloc() - live
        gc.collect()
        live = gc.mem_alloc()
        peak, pauses = max(peak, live - before), pauses + 1
    return peak, allocated + gc.mem_alloc() - live, pauses


def math_calls(curve):
    """How often one fit calls exp (with expm1) and log."""
    calls = {"exp": 0, "log": 0}

    def counted(name):
        def function(x):
            calls[name[:3]] += 1
            return getattr(math, name)(x)

        return function

    modules = [module for name, module in sys.modules.items() if name.startswith("ivcore.")]
    uses = [(m, name) for m in modules for name in ("exp", "expm1", "log") if hasattr(m, name)]
    for module, name in uses:
        setattr(module, name, counted(name))
    assert fit_curve(*curve)["ok"]
    for module, name in uses:
        setattr(module, name, getattr(math, name))
    return calls


def fits_in(curve, free_bytes):
    """Whether the fit succeeds in a heap filled to this much room: it covers temporaries."""
    ballast = None
    gc.collect()
    while gc.mem_free() > free_bytes:
        ballast = (ballast, bytearray(200))
        gc.collect()
    return fit_curve(*curve)["ok"]


def time_ms(curve):
    """Processor time, where the port has it. Its steps are 1 ms, so short curves are repeated."""
    clock, repeats = getattr(time, "clock", time.time), 1 + 400 // len(curve[0])
    start_s = clock()
    for _ in range(repeats):
        fit_curve(*curve)
    return 1000 * (clock() - start_s) / repeats


with open(sys.argv[2]) as file:
    curve = [array("f", column) for column in json.load(file)]
live_bytes, allocated_bytes, pauses = heap(curve)
best_ms = min(time_ms(curve) for _ in range(2))
report = math_calls(curve)
report.update(code_bytes=code_bytes, live_bytes=live_bytes, allocated_bytes=allocated_bytes)
report.update(pauses=pauses, ms=best_ms)
if sys.argv[3:]:
    report["fits"] = fits_in(curve, int(sys.argv[3]))
print(json.dumps(report))
