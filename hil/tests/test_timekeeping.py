"""Work goes on across the wrap of the tick counter, and on either port's calendar epoch."""

import time
from itertools import pairwise

import pytest

PERIOD_S = 0.5


def wrap_at(virtual_s):
    return 2**30 - int(virtual_s * 1000)


def assert_undisturbed(rig):
    truth, status = rig.truth(), rig.host.command("status")["result"]
    assert status["fault"] is None
    assert truth["max_heartbeat_gap_s"] < 1.2 * PERIOD_S
    assert truth["virtual_s"] - 2 < status["uptime_s"] <= rig.truth()["virtual_s"]


def test_a_temperature_is_held_across_the_wrap(start):
    wrap_s = 120
    rig = start(ticks_start_ms=wrap_at(wrap_s), errors="none")
    rig.bench("reset_peaks")
    rig.host.command("set_temperature", temperature_K=301)
    rig.host.until(lambda _: rig.host.trace and rig.host.trace[-1][0] > wrap_s + 20, "the wrap")
    near = [sample for sample in rig.host.trace if abs(sample[0] - wrap_s) <= 20]
    assert near[0][0] < wrap_s < near[-1][0]
    assert all(later[0] - sample[0] == 2 for sample, later in pairwise(near))
    assert [sample[1] for sample in near] == pytest.approx([301] * len(near), abs=0.1)
    assert rig.host.status["settled"]
    assert_undisturbed(rig)


def test_a_sweep_across_the_wrap_agrees_with_the_next(start):
    wrap_s = 10
    rig = start(ticks_start_ms=wrap_at(wrap_s), speed=0.5)  # so that the command comes in time
    rig.bench("reset_peaks")
    reply = rig.host.command("sweep", points=200, count=2)
    rig.bench("set", speed=0)
    assert rig.host.finish(reply["id"])["outcome"] == "done"
    rig.host.until(lambda _: len(rig.host.curves) == 2, "both curves")
    across, after = sorted(rig.host.curves.values(), key=lambda curve: curve["uptime_s"])
    assert reply["result"]["uptime_s"] + 2 < wrap_s < across["uptime_s"]
    assert across["flags"] == after["flags"]
    assert across["voltage_V"] == pytest.approx(after["voltage_V"], abs=2e-3)
    assert across["fit"]["b_per_V"] == pytest.approx(after["fit"]["b_per_V"], rel=2e-3)
    assert_undisturbed(rig)


@pytest.mark.parametrize("wrap_s", [20.9, 26], ids=["in_a_sweep", "between_sweeps"])
def test_field_repeat_keeps_its_pace_across_the_wrap(start, wrap_s):
    settings = {"repeat_s": 10, "points": 50}
    rig = start(settings=settings, device={"kind": "pv"}, ticks_start_ms=wrap_at(wrap_s), speed=50)
    rig.host.until(lambda _: len(rig.host.curves) >= 4, "four curves")
    curves = sorted(rig.host.curves.copy().values(), key=lambda curve: curve["uptime_s"])[:4]
    assert [curve["uptime_s"] for curve in curves] == pytest.approx([12, 22, 32, 42], abs=1)
    assert all(curve["flags"] == [] for curve in curves)
    powers_W = [curve["figures"]["p_mp_W"] for curve in curves]
    assert powers_W == pytest.approx([powers_W[0]] * 4, rel=2e-3)
    assert_undisturbed(rig)


@pytest.mark.parametrize("epoch_year", [1970, 2000])
@pytest.mark.parametrize("interpreter", [None, "float32"])
def test_curves_carry_unix_time_on_either_epoch(start, epoch_year, interpreter):
    booted_s = time.time()
    rig = start(interpreter=interpreter, epoch_year=epoch_year)
    before_s = time.time()
    rig.host.until(lambda status: status["time_s"], "the clock to be set")
    (curve,) = rig.host.measure(points=10, current_min_A=1e-5)
    assert isinstance(curve["time_s"], int)
    assert before_s - 10 < curve["time_s"] < time.time() + 2  # a greeting may come late
    assert 0 <= curve["clock_s"] <= time.time() - booted_s + 1
