"""Code that left the heap for another kind of job comes back when it is needed."""

import pytest


def test_kinds_of_job_can_take_turns(start):
    rig = start()
    host, powers_W = rig.host, []
    for _ in range(2):
        rig.bench("set", device={"kind": "pv"})
        powers_W.append(host.measure("pv_sweep", points=30)[0]["figures"]["p_mp_W"])
        rig.bench("set", device={})
        assert host.finish(host.command("self_test")["id"])["result"]["ok"]
        assert host.measure(points=20, current_min_A=1e-6)[0]["fit"]["ok"]
    assert powers_W[1] == pytest.approx(powers_W[0], rel=2e-3)
