"""A lit cell, measured from the button, the timer and a command."""

import json

import numpy as np
import pytest
from pvlib import pvsystem

from hil.tests.panel import press, read_led
from tests.support.tools import wait_for

THERMAL_V = 0.025692579  # kT/q at 25 °C
CELL = {"kind": "pv", "i_l_A": 1.0, "i_s_A": 1e-9, "n": 1.15, "r_s_ohm": 0.03, "g_S": 0.01}
OTHER_CELLS = [
    {**CELL, "i_l_A": 0.015, "i_s_A": 1e-11, "r_s_ohm": 0.5, "g_S": 1e-4},
    {**CELL, "i_l_A": 4e-3, "i_s_A": 1e-13, "n": 1.8, "r_s_ohm": 20, "g_S": 1e-4},
    {**CELL, "i_l_A": 5e-5, "i_s_A": 1e-12, "r_s_ohm": 100, "g_S": 1e-6},
    {**CELL, "i_l_A": 0.3, "r_s_ohm": 0.3, "g_S": 1e-3, "cells_in_series": 4},
]


def check_against_pvlib(rig, cell):
    rig.bench("set", device=cell)
    rig.bench("reset_peaks")
    (curve,) = rig.host.measure("pv_sweep", area_cm2=30)
    slope_V = cell["n"] * cell.get("cells_in_series", 1) * THERMAL_V
    true = pvsystem.singlediode(
        cell["i_l_A"], cell["i_s_A"], cell["r_s_ohm"], 1 / cell["g_S"], slope_V
    )
    for key in ("i_sc_A", "v_oc_V", "p_mp_W"):
        assert curve["figures"][key] == pytest.approx(true[key[:-2]], rel=0.007)
    assert curve["figures"]["efficiency"] == pytest.approx(true["p_mp"] / 3, rel=0.01)
    assert curve["fit"]["b_per_V"] == pytest.approx(1 / slope_V, rel=0.03)
    assert curve["flags"] == curve["figures"]["flags"] == []
    assert curve["irradiance_W_m2"] == pytest.approx(1000, rel=0.005)
    assert curve["temperature_K"] == pytest.approx(298.15, abs=0.5)

    v, i = np.array(curve["voltage_V"]), np.array(curve["current_A"])
    assert len(v) == 100 and -0.005 < v[0] <= 0 <= i[-1] < 0.03 * true["i_sc"]
    gaps = np.hypot(np.diff(v) / true["v_oc"], np.diff(i) / true["i_sc"])
    assert gaps.min() > 0.005 and gaps.max() < 0.035
    truth = rig.truth()
    assert truth["peak_current_A"] < 1.01 * true["i_sc"] + 0.01
    assert truth["peak_voltage_V"] < true["v_oc"] + 0.02
    rig.assert_off()


@pytest.mark.parametrize("interpreter", [None, "float32"])
def test_cells_of_every_size_agree_with_pvlib(start, interpreter):
    rig = start(interpreter=interpreter, faults=["supply_lost"], errors="worst")
    for cell in [CELL, *OTHER_CELLS] if interpreter is None else [CELL]:
        check_against_pvlib(rig, cell)


def test_the_led_tells_what_is_wrong_with_the_cell(start):
    rig = start()
    for device, verdict, peak_A in [
        ({**CELL, "reversed": True}, "reversed", 1e-5),
        ({"kind": "open"}, "missing", 1e-5),
        ({"kind": "short"}, "missing", 1e-5),
        ({**CELL, "cells_in_series": 5}, "too_large", 1e-5),
        ({**CELL, "i_l_A": 3}, "too_large", 1.05),
        (CELL, "good", 1.05),
    ]:
        rig.bench("set", device=device)
        assert press(rig.station) == verdict
        assert rig.truth()["peak_current_A"] < peak_A
        rig.assert_off()
    rig.host.until(lambda status: len(rig.host.curves) == 2, "the two curves")
    limited, whole = rig.host.curves.values()
    assert "current_limit" in limited["flags"] and whole["flags"] == []

    rig.bench("fault", name="ntc_open")
    rig.host.until(lambda status: status["fault"], "the fault")
    rig.bench("reset_peaks")
    assert rig.host.refusal("pv_sweep")["code"] == "fault"
    wait_for(lambda: read_led(rig.truth()) == "fault", "the LED to show the fault")


def test_changing_light_is_flagged_and_a_short_contact_is_no_press(start):
    rig = start(device=CELL, speed=5)
    rig.bench("press", hold_ms=15)
    pressed_s = rig.truth()["virtual_s"]
    wait_for(lambda: rig.truth()["virtual_s"] > pressed_s + 1, "a second")
    assert rig.host.command("status")["result"]["field"]["attempts"] == 0

    rig.bench("set", irradiance_W_m2=1000, irradiance_rate_W_m2_s=-20)
    rig.bench("press", hold_ms=6000)
    assert wait_for(lambda: read_led(rig.truth()), "the verdict") == "repeat"
    status = rig.host.until(lambda status: rig.host.curves, "the curve")
    (curve,) = rig.host.curves.values()
    assert curve["flags"][0] == "irradiance_changed" and status["field"]["attempts"] == 1
    assert curve["irradiance_before_W_m2"] > curve["irradiance_W_m2"]
    assert curve["irradiance_W_m2"] > curve["irradiance_after_W_m2"]


@pytest.mark.parametrize("rate_W_m2_s", [-1e5, 1e5])
def test_a_jump_in_the_light_disconnects_the_cell(start, rate_W_m2_s):
    rig = start(device={**CELL, "r_s_ohm": 0}, speed=1)
    job_id = rig.host.command("pv_sweep", points=200)["id"]
    wait_for(lambda: rig.truth()["voltage_V"] < 0.35, "the flat part of the curve")
    rig.bench("set", irradiance_rate_W_m2_s=rate_W_m2_s)
    assert rig.host.finish(job_id)["error"]["code"] == "over_range"
    assert rig.host.status["field"]["verdict"] == "repeat" and not rig.host.status["fault"]
    rig.assert_off()


def test_settings_and_the_timed_repeat_survive_a_power_cut(start):
    rig = start(device=CELL, speed=40)
    host = rig.host
    assert "repeat_s" in host.refusal("configure", repeat_s=1)["detail"]
    assert "aera" in host.refusal("configure", aera=1)["detail"]
    host.command("configure", sample='roof "é" 🌞', area_cm2=25, cells_in_series=2)
    host.command("configure", repeat_s=12, cells_in_series=None, points=20)
    boot = rig.reboot()["boot"]

    def timed():
        return [curve for curve in list(host.curves.values()) if curve["boot"] == boot]

    host.until(lambda status: len(timed()) >= 2, "two timed curves")
    first, second = timed()[:2]
    assert second["uptime_s"] - first["uptime_s"] == pytest.approx(12, abs=1)
    labels = [first[key] for key in ("sample", "area_cm2", "cells_in_series")]
    assert labels == ['roof "é" 🌞', 25, 1] and first["job"]["kind"] == "pv"


def test_a_full_flash_refuses_and_keeps_every_curve(start):
    rig = start(device=CELL, flash_bytes=15 * 4096)
    host = rig.host
    host.acknowledging = False
    verdicts = [press(rig.station) for _ in range(5)]
    stored = verdicts.count("good")
    assert 0 < stored < 5 and verdicts[stored:] == ["full"] * (5 - stored)
    assert host.refusal("pv_sweep")["code"] == "storage_full"

    host.acknowledging = True
    rig.reboot()
    host.until(lambda status: status["outbox"] == 0, "the sync")
    assert len(host.curves) == stored
    assert press(rig.station) == "good"


@pytest.mark.parametrize(
    "job",
    [
        ("series", {"temperatures_K": [360]}),
        pytest.param(("sweep", {"count": 500}), marks=pytest.mark.slow),
    ],
)
def test_the_timed_repeat_can_be_stopped_during_a_job(start, job):
    rig = start()
    rig.host.command("configure", repeat_s=3600)
    rig.host.command(job[0], **job[1])
    assert rig.host.refusal("configure", repeat_s=0, points=20)["code"] == "busy"
    rig.host.command("configure", repeat_s=0)
    rig.host.until(lambda status: not status["field"]["settings"]["repeat_s"], "the stop")
    stored = rig.station.flash_dir / "settings.json"
    wait_for(lambda: json.loads(stored.read_text())["repeat_s"] == 0, "the stored stop", 30)
    assert rig.reboot()["field"]["settings"]["repeat_s"] == 0
