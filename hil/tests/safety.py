"""Steps and checks that the safety tests share."""

from tests.support.tools import wait_for

ROOM_K = 298.15
HOTTEST_K = 383.15
LIMIT_A = 0.03
SWEEP = {"current_min_A": 1e-3, "current_limit_A": LIMIT_A, "points": 10}
SPEED = 300  # an idle bench would otherwise slow down to real time


def put_block_at(rig, block_K):
    """Skip a warm-up, with the bridge off."""
    rig.bench("set", block_K=block_K, heatsink_K=ROOM_K)
    rig.bench("reset_peaks")
    pass_time(rig, 2)


def pass_time(rig, seconds):
    until_s = rig.truth()["virtual_s"] + seconds
    wait_for(lambda: rig.truth()["virtual_s"] > until_s, "virtual time")


def now(host):
    return host.command("status")["result"]


def latched(rig):
    return wait_for(lambda: now(rig.host)["fault"], "a fault", 30)


def assert_safe(rig, case=""):
    rig.assert_off()
    truth = rig.truth()
    assert truth["peak_block_K"] <= HOTTEST_K, case
    assert truth["peak_current_A"] <= LIMIT_A, case
    return truth


def clear(rig):
    host = rig.host
    assert host.refusal("sweep")["code"] == "fault"

    def cleared():
        pass_time(rig, 2)
        return host.ask(host.envelope("clear_fault"))["ok"]

    wait_for(cleared, "the fault to clear")
