"""Settling of the true block temperature, set points out of reach, and autotune."""

import json

import pytest

WEAK = {"supply_V": 8.0}  # levels off near 81 °C
HOT_ROOM = {"ambient_K": 318.15, "plant": {"seebeck_V_per_K": 0.04, "module_W_per_K": 0.32}}


def approach(rig, setpoint_K):
    """The bench's record of a step, once the block has stayed in the band for 30 s."""
    rig.bench("watch", setpoint_K=setpoint_K)
    rig.host.command("set_temperature", temperature_K=setpoint_K)
    rig.bench("set", speed=1e6)  # or a station that only holds runs in real time

    def steady(status):
        assert not status["fault"] and not status["setpoint_error"]
        record = rig.truth()["approach"]
        return status["settled"] and record["elapsed_s"] > record["settling_s"] + 30

    rig.host.until(steady, "the block to settle")
    return rig.truth()["approach"]


def autotune(rig, **args):
    return rig.host.finish(rig.host.command("autotune", **args)["id"])


@pytest.mark.parametrize(
    ("celsius", "dead_zone", "pi_s"), [(10, 0, 90), (24, 0.1, 90), (60, 0, 120), (100, 0.1, 240)]
)
def test_it_settles_faster_than_plain_pi(start, celsius, dead_zone, pi_s):
    rig = start(errors="none", plant={"dead_zone": dead_zone})
    record = approach(rig, celsius + 273.15)
    assert 0 < record["settling_s"] < pi_s
    assert record["overshoot_K"] < 0.5
    rig.host.command("abort")
    rig.assert_off()


@pytest.mark.parametrize(("setpoint_K", "bench"), [(373.15, {"plant": WEAK}), (283.15, HOT_ROOM)])
def test_an_unreachable_set_point_is_given_up_without_a_fault(start, setpoint_K, bench):
    rig = start(**bench)
    rig.bench("watch", setpoint_K=setpoint_K)
    rig.host.command("set_temperature", temperature_K=setpoint_K)
    status = rig.host.until(lambda status: status["setpoint_K"] is None, "it to give up")
    assert status["fault"] is None and status["state"] == "idle"
    assert status["setpoint_error"]["code"] == "unreachable"
    assert rig.truth()["approach"]["elapsed_s"] < 240
    rig.assert_off()
    assert (
        rig.host.command("set_temperature", temperature_K=300)["result"]["setpoint_error"] is None
    )


def test_a_series_fails_at_an_unreachable_step_and_keeps_its_curves(start):
    host = start(plant=WEAK).host
    job = host.finish(host.command("series", temperatures_K=[299, 373.15], points=10)["id"])
    assert (job["outcome"], job["done"], job["error"]["code"]) == ("failed", 1, "unreachable")
    status = host.command("sweep", points=10)["result"]
    assert status["state"] == "sweeping" and status["interrupted"] is None
    assert host.finish(status["job"]["id"])["outcome"] == "done"


def test_autotune_measures_a_slow_sensor_and_its_gains_are_kept(start):
    rig = start(errors="none", plant={"block_J_per_K": 90, "sensor_lag_s": 8})
    job = autotune(rig)
    assert job["outcome"] == "done", job
    # 2 (S T + i R) 12 V / 4.4 Ω / C, at 323 K and about 0.8 A
    assert job["result"]["gain_K_per_s"] == pytest.approx(1.25, rel=0.2)
    assert job["result"]["lag_s"] == pytest.approx(8, rel=0.2)
    rig.assert_off()
    tuned = rig.host.status["gains"]
    assert tuned["source"] == "autotune"
    assert rig.reboot()["gains"] == pytest.approx(tuned)
    assert approach(rig, 303.15)["overshoot_K"] < 0.1

    assert rig.host.refusal("reset_gains")["code"] == "busy"
    rig.host.command("abort")
    assert rig.host.command("reset_gains")["result"]["gains"]["source"] == "default"
    assert rig.reboot()["gains"]["source"] == "default"


def test_autotune_stops_on_a_fault_or_a_weak_drive_and_stores_nothing(start):
    rig = start(plant={"supply_V": 6.0})
    assert autotune(rig, temperature_K=343.15)["error"]["code"] == "unreachable"
    rig.assert_off()
    rig.bench("fault", name="peltier_reversed")
    assert autotune(rig)["error"]["code"] == "fault"
    rig.assert_off()
    assert rig.host.status["gains"]["source"] == "default"


@pytest.mark.parametrize("change", [{"kp_per_K": 50}, {"format": 2}])
def test_unusable_stored_gains_give_the_defaults_and_are_named(start, change):
    rig = start(speed=1)
    stored = {"format": 1, "kp_per_K": 0.3, "ti_s": 10, "td_s": 3} | change
    (rig.station.flash_dir / "gains.json").write_text(json.dumps(stored))
    gains = rig.reboot()["gains"]
    assert gains["source"] == "default" and next(iter(change)) in gains["error"]
