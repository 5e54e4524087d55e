"""The MicroPython half of bench_core: `bench_core_device.py SHARED CURVE LIMIT_BYTES`."""

import gc
import json
import sys
import time
from array import array

sys.path.insert(0, sys.argv[1])
gc.collect()
bare = gc.mem_alloc()
from ivcore.fit import fit_curve, fit_steps  # noqa: E402

gc.collect()
code_bytes = gc.mem_alloc() - bare


def live_heap(curve):
    """The most that a collection cannot free, over all pauses; and the number of pauses."""
    gc.collect()
    before, peak, pauses = gc.mem_alloc(), 0, 0
    for _ in fit_steps(*curve):
        gc.collect()
        peak, pauses = max(peak, gc.mem_alloc() - before), pauses + 1
    return peak, pauses


def fits_in(curve, free_bytes):
    """Whether the fit succeeds in a heap filled to this much room: it covers temporaries."""
    ballast = None
    gc.collect()
    while gc.mem_free() > free_bytes:
        ballast = (ballast, bytearray(200))
        gc.collect()
    return fit_curve(*curve)["ok"]


def time_ms(curve):
    start = time.ticks_us()
    fit_curve(*curve)
    return time.ticks_diff(time.ticks_us(), start) / 1000


with open(sys.argv[2]) as file:
    curve = [array("f", column) for column in json.load(file)]
live_bytes, pauses = live_heap(curve)
best_ms = min(time_ms(curve) for _ in range(10))
print(json.dumps([code_bytes, live_bytes, pauses, best_ms, fits_in(curve, int(sys.argv[3]))]))
