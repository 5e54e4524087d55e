"""The temperature loop's period, whatever else goes on."""

PERIOD_S = 0.5


def test_the_period_holds_through_sweeps_and_slow_fits(start):
    rig = start(math_cost_us=300)  # a fit then takes seconds
    rig.bench("reset_peaks")
    rig.host.measure("series", temperatures_K=[300, 300], points=200)
    assert rig.truth()["max_heartbeat_gap_s"] < 1.2 * PERIOD_S


def test_the_period_holds_through_network_trouble(start, mosquitto):
    rig = start("mqtt", speed=50)
    host = rig.host
    job_id = host.command("series", temperatures_K=[300, 301, 302], points=20)["id"]
    rig.bench("reset_peaks")
    mosquitto.stop()
    rig.bench("set", wifi=False, speed=0)
    host.until(lambda status: rig.truth()["block_K"] > 301.5, "the series to go on")
    rig.bench("set", wifi=True)
    mosquitto.start()
    assert host.finish(job_id)["outcome"] == "done"
    host.until(lambda status: len(host.curves) == 3, "the stored curves")
    assert rig.truth()["max_heartbeat_gap_s"] < 1.2 * PERIOD_S
