"""No fault takes the block past 110 °C, and no sound plant trips."""

import pytest

from hil.tests.safety import ROOM_K, SPEED, assert_safe, clear, latched, now, put_block_at
from tests.support.tools import wait_for

HOT_K, COLD_K = 373.15, 283.15
RUNAWAY = ("runaway_heating", "runaway_cooling", "no_progress")


def plant(drive=1.0, ohm=1.0, seebeck=1.0, mass=1.0, leak=1.0, lag=1.0):
    return {
        "supply_V": 12 * drive,
        "module_ohm": 4.3 * ohm,
        "seebeck_V_per_K": 0.053 * seebeck,
        "block_J_per_K": 58 * mass,
        "heatsink_J_per_K": 300 * mass,
        "module_W_per_K": 0.25 * leak,
        "block_loss_W_per_K": 0.03 * leak,
        "heatsink_K_per_W": 0.4 / leak,
        "sensor_lag_s": 3 * lag,
        "dead_zone": 0.06 / drive,
    }


PLANTS = {
    "nominal": plant(),
    "fierce": plant(drive=1.3, ohm=0.7, seebeck=1.3, mass=0.7, leak=0.7, lag=1.3),
    "feeble": plant(drive=0.7, ohm=1.3, seebeck=0.7, mass=1.3, leak=1.3, lag=0.7),
    "leaky": plant(drive=0.7, ohm=0.7, seebeck=1.3, mass=0.7, leak=1.3, lag=1.3),
}

# The fault, its details, the set point, whether it strikes once settled, and the codes allowed.
CASES = [
    ("ntc_detached", {}, HOT_K, True, ("runaway_cooling",)),
    ("ntc_detached", {"lag_s": 30}, HOT_K, True, RUNAWAY),
    ("ntc_detached", {"above_K": 365}, HOT_K, False, ("runaway_cooling",)),
    ("ntc_detached", {}, HOT_K, False, ("no_progress",)),
    ("ntc_detached", {}, ROOM_K + 2, False, ("no_progress",)),  # the integral creeps up
    ("peltier_reversed", {}, HOT_K, False, ("runaway_cooling",)),
    ("peltier_reversed", {}, COLD_K, False, ("runaway_heating",)),
    ("peltier_open", {}, HOT_K, False, ("no_progress",)),
    ("bridge_stuck", {"above_K": 368}, HOT_K, False, ("runaway_heating", "block_hot")),
    ("bridge_stuck", {"duty": -1}, COLD_K, True, ("runaway_cooling",)),
    ("fan_stopped", {}, COLD_K, False, ("heatsink_hot",)),
    ("adc_stuck", {"adc": "T", "above_K": 368}, HOT_K, False, ("adc_stuck",)),
]


@pytest.mark.parametrize("name", ["nominal", "fierce"])
def test_each_thermal_fault_latches_below_110_celsius(start, name):
    rig = start(plant=PLANTS[name], speed=SPEED)
    host = rig.host
    for fault, details, setpoint_K, settled, codes in CASES:
        case = (fault, details, setpoint_K)
        put_block_at(rig, ROOM_K)
        if not settled:
            rig.bench("fault", name=fault, **details)
        host.command("set_temperature", temperature_K=setpoint_K)
        if fault == "fan_stopped":
            rig.bench("set", heatsink_K=332)
        if settled:
            host.until(lambda status: status["settled"] or status["fault"], "the set point")
            assert host.status["fault"] is None
            rig.bench("fault", name=fault, **details)
        report = latched(rig)
        peak_K = assert_safe(rig, case)["peak_block_K"]
        print(f"{name} {case}: {report['code']}, peak {peak_K - 273.15:.1f} °C")
        assert report["code"] in codes, case
        assert report["limit"] is None or report["value"] > report["limit"]
        rig.bench("fault", name=fault, on=False)
        put_block_at(rig, ROOM_K)
        clear(rig)


@pytest.mark.parametrize("name", ["fierce", "feeble", "leaky"])
def test_a_sound_plant_30_percent_off_never_trips(start, name):
    host = start(plant=PLANTS[name], errors="worst", speed=SPEED * 10).host

    def ended():
        status = now(host)
        return status["settled"] or status["setpoint_K"] is None

    for setpoint_K in (HOT_K, COLD_K, 333.15):
        host.command("set_temperature", temperature_K=setpoint_K)
        wait_for(ended, "the set point, or word that it is out of reach", 60)
        assert host.status["fault"] is None, setpoint_K


def test_cooling_a_heavy_block_is_derated_before_a_small_heatsink_trips(start):
    poor_sink = {"heatsink_J_per_K": 210, "heatsink_K_per_W": 0.52, "module_W_per_K": 0.175}
    constants = plant(drive=1.3, ohm=0.7, seebeck=1.3, mass=1.3) | poor_sink
    host = start(plant=constants, ambient_K=ROOM_K + 5, errors="worst", speed=SPEED * 10).host
    for setpoint_K in (HOT_K, COLD_K):
        host.command("set_temperature", temperature_K=setpoint_K)
        wait_for(lambda: now(host)["state"] != "settling", "the set point", 60)
        assert (now(host)["state"], host.status["fault"]) == ("holding", None)
