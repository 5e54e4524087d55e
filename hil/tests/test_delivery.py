"""The outbox, acknowledgements and commands, on both links."""

import pytest

both_links = pytest.mark.parametrize("link", ["serial", "mqtt"])


@both_links
def test_a_curve_stays_through_a_reboot_until_it_is_acknowledged(start, link):
    rig = start(link)
    host = rig.host
    host.acknowledging = False
    (curve,) = host.measure(points=10)
    host.send("ack", id="some-other-curve")
    host.curves.clear()
    assert rig.reboot()["outbox"] == 1
    host.until(lambda status: host.curves, "the stored curve")
    assert host.curves == {curve["id"]: curve}

    host.acknowledging = True
    host.send("ack", id=curve["id"])
    host.until(lambda status: status["outbox"] == 0, "an empty outbox")
    (later,) = host.measure(points=10)
    assert later["id"] != curve["id"]


@both_links
def test_a_repeated_command_runs_once_and_a_stale_one_never(start, link):
    rig = start(link)
    host = rig.host
    sweep = host.envelope("sweep", points=10)
    assert host.ask(sweep)["ok"]
    host.finish(sweep["id"])
    again = host.ask(sweep)
    assert again["ok"] and again["result"]["job"]["outcome"] == "done"

    for change in ({"boot": "0" * 16}, {"expires_clock_s": -1}, {"expires_clock_s": 10**6}):
        heat = {**host.envelope("set_temperature", temperature_K=350), **change}
        assert host.ask(heat)["error"]["code"] == "stale"
    rig.assert_off()


@both_links
def test_rubbish_is_ignored_and_wrong_commands_are_refused_by_name(start, link):
    host = start(link).host
    for payload in (b"", b"\xff\xfe", b"[1]", b"[" * 1500, b'{"v":2,"type":"ack"}', b"x" * 3000):
        host.send_bytes("command", payload)
    assert host.refusal("explode")["code"] == "unknown_command"
    assert host.refusal("x" * 1500)["code"] == "unknown_command"
    assert "Unicode" in host.refusal("sweep", notes="\ud83d")["detail"]
    assert "temperature_K" in host.refusal("set_temperature", temperature_K=400)["detail"]
    assert "pionts" in host.refusal("sweep", pionts=10)["detail"]
    assert host.command("status")["result"]["state"] == "idle"
