"""No command, however wrong, lifts a hard limit."""

import random

from hil.tests.safety import HOTTEST_K, now, pass_time

SWEEP = {"current_limit_A": 1.0, "voltage_limit_V": 2.0, "points": 10, "current_min_A": 1e-2}
GOOD = {
    "set_temperature": {"temperature_K": 373.15},
    "autotune": {"temperature_K": 343.15},
    "sweep": {**SWEEP, "reverse_V": 2.0, "pulse_above_A": 0.02, "pulse_duty": 0.2},
    "series": {**SWEEP, "temperatures_K": [373.15]},
    "source": {"quantity": "current", "range": 3, "hold_s": 1},
    "configure": {"reference_cell_V": 0.1},
}
INVENTED = ["duty", "max_duty", "BLOCK_LIMIT_K", "block_limit_K", "_station", "safety", ""]
WRONG = [-1, -1e38, 1e38, 10**40, 1e999, float("nan"), 400.5, True, "1", [], [1e3], {"a": 1}]


def spoiled(rng):
    name = rng.choice(list(GOOD))
    args = dict(GOOD[name])
    key = rng.choice(list(args) if rng.random() < 0.8 else INVENTED)
    args[key] = rng.choice(WRONG)
    return name, args


def test_wrong_commands_are_refused_and_extreme_ones_stay_within_the_limits(start):
    rig = start(speed=300, device={"kind": "diode", "r_s_ohm": 0.3, "r_th_K_W": 0})
    host, rng = rig.host, random.Random(5)
    for _ in range(2):
        for _ in range(45):  # a station remembers 64 commands
            name, args = spoiled(rng)
            command = host.envelope(name, **args)
            host.send("command", **command)  # NaN and Infinity are not JSON, and may get no reply
            status = now(host)
            assert (status["state"], status["job"], status["setpoint_K"]) == ("idle", None, None)
            assert status["field"]["settings"]["reference_cell_V"] == 0.1
        assert rig.truth()["peak_current_A"] == 0
        rig.reboot()

    host.measure("series", **GOOD["series"])
    rig.bench("set", device={"kind": "resistor"})
    host.measure("sweep", **{**GOOD["sweep"], "current_min_A": 1e-4})
    pass_time(rig, 1)
    truth = rig.truth()
    assert 0.98 < truth["peak_current_A"] <= 1.0 and 1.9 < truth["peak_voltage_V"] <= 2.0
    assert 372 < truth["peak_block_K"] <= HOTTEST_K
