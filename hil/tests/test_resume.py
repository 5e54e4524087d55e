"""A series that a power cut interrupts."""

import json

import pytest

SETPOINTS_K = [298, 298, 315]
SLOW = 40  # times real time, so that a test can cut in before the last curve


def begin(start, **args):
    """A rig whose series has two of its three curves, and the series' id."""
    rig = start(speed=SLOW)
    rig.host.acknowledging = args.pop("acknowledging", True)
    job_id = rig.host.command("series", temperatures_K=SETPOINTS_K, points=10, **args)["id"]
    rig.host.until(lambda status: status["job"]["done"] == 2, "two curves")
    rig.bench("set", speed=1)
    return rig, job_id


def assert_each_curve_once(rig, job_id):
    host = rig.host
    host.acknowledging = True
    rig.bench("set", speed=0)
    assert host.finish(job_id)["outcome"] == "done"
    host.until(lambda status: status["outbox"] == 0, "the curves")
    curves = sorted(host.curves.values(), key=lambda curve: curve["job"]["index"])
    assert [(c["job"]["id"], c["job"]["index"]) for c in curves] == [(job_id, n) for n in range(3)]
    assert [curve["setpoint_K"] for curve in curves] == SETPOINTS_K
    assert all(len(curve["voltage_V"]) <= 12 for curve in curves)
    assert rig.reboot()["interrupted"] is None
    return curves


def test_it_is_reported_and_waits_for_the_user(start):
    rig, job_id = begin(start, sample="é 🙂")
    status = rig.reboot()
    assert status["state"] == "idle" and status["job"] is None
    expected = {"id": job_id, "done": 2, "count": 3, "next_K": 315, "cause": "power_cut"}
    assert status["interrupted"] == expected | {"sample": "é 🙂"}
    rig.assert_off()
    assert rig.host.command("resume")["result"]["interrupted"] is None
    assert assert_each_curve_once(rig, job_id)[-1]["sample"] == "é 🙂"
    assert rig.host.refusal("resume")["code"] == "nothing_to_resume"


def test_a_cut_between_storing_and_counting_a_curve_repeats_nothing(start):
    rig, job_id = begin(start, resume_after_power_cut=True, acknowledging=False)
    boot = rig.host.status["boot"]
    rig.station.power_cut()
    path = rig.station.flash_dir / "series.json"
    path.write_text(
        json.dumps(json.loads(path.read_text()) | {"done": 1, "next_curve": f"{boot}-2"})
    )
    rig.station.start()
    assert rig.host.meet(other_than=boot)["job"]["id"] == job_id
    assert_each_curve_once(rig, job_id)


def test_it_stops_resuming_by_itself_if_it_gets_nowhere(start):
    rig = start(speed=1)
    rig.host.command("series", temperatures_K=[350], resume_after_power_cut=True)
    assert [rig.reboot()["state"] for _ in range(4)] == ["settling"] * 3 + ["idle"]
    assert rig.host.status["interrupted"]["done"] == 0
    rig.host.command("resume", discard=True)
    assert rig.reboot()["interrupted"] is None


@pytest.mark.parametrize("ending", ["abort", "fault"])
def test_a_series_that_was_stopped_never_resumes_by_itself(start, ending):
    rig = start(speed=10)
    job_id = rig.host.command("series", temperatures_K=[370], resume_after_power_cut=True)["id"]
    if ending == "abort":
        rig.host.command("abort")
    else:
        rig.bench("set", heatsink_K=340)
    rig.host.finish(job_id)
    status = rig.reboot()
    assert status["job"] is None and status["setpoint_K"] is None
    assert (status["interrupted"] or {"cause": "abort"})["cause"] == ending


@pytest.mark.parametrize(("name", "details"), [("soft_reset", {}), ("stall", {"seconds": 20})])
def test_a_reset_is_no_power_cut(start, name, details):
    rig = start(speed=10)
    started = rig.host.command("series", temperatures_K=[370], resume_after_power_cut=True)
    rig.host.until(lambda status: status["duty"] > 0, "the heater")
    rig.bench("fault", name=name, **details)
    status = rig.host.meet(other_than=started["boot"])
    assert status["job"] is None and status["setpoint_K"] is None


def test_a_damaged_record_is_reported_and_starts_nothing(start):
    rig = start(speed=1)
    (rig.station.flash_dir / "series.json").write_text('{"format": 1, "args": 3}')
    status = rig.reboot()
    assert status["state"] == "idle" and status["interrupted"]["cause"] == "damaged"
    assert rig.host.refusal("resume")["code"] == "nothing_to_resume"
