"""The rig for `--port DEVICE`: a station known only through its serial port."""

import pytest

from hil.tests.driver import SerialDriver

# These only pace or seed the bench, so a test that sets them still suits a board.
HARMLESS_OPTIONS = ("speed", "seed")
# These would replace what the board's owner has stored on it.
STORING_COMMANDS = ("calibrate", "configure", "autotune", "reset_gains", "resume")
REST_K, REST_S = 0.5, 30


def needs_bench(what):
    pytest.skip(f"needs the virtual bench: {what}")


class BoardDriver(SerialDriver):
    patience = 15  # a board runs in real time

    def __init__(self, port):
        super().__init__(port, acknowledging=False)

    def envelope(self, name, **args):
        if name in STORING_COMMANDS:
            needs_bench(f"`{name}` would change what the board has stored")
        return super().envelope(name, **args)


class BoardRig:
    simulated = False

    def __init__(self, host):
        """Tests acknowledge and drop curves, so they start only where there are none to lose."""
        self.host = host
        host.meet(timeout_s=2)
        status = host.until(lambda now: now["fault"] or now["heatsink_K"], "a temperature", 2)
        for wrong, advice in (
            (status["outbox"], "holds undelivered curves; collect them with `ivstation serve`"),
            (status["state"] != "idle", f"is not idle ({status['state']}, {status['fault']})"),
            (status["interrupted"], "has an interrupted series; resume or discard it"),
            (status["field"]["settings"]["repeat_s"], "sweeps by itself; set repeat_s to 0"),
        ):
            if wrong:
                pytest.exit(f"{status['station']} {advice}", returncode=1)
        host.acknowledging = True
        self._wait_for_rest(status)

    def _wait_for_rest(self, status):
        """The bench starts at rest; a board may still be cooling from the test before."""
        while abs(status["temperature_K"] - status["heatsink_K"]) > REST_K:
            earlier, due_s = status, status["uptime_s"] + REST_S
            status = self.host.until(lambda now, s=due_s: now["uptime_s"] >= s, "time to pass")
            if abs(status["temperature_K"] - earlier["temperature_K"]) < REST_K / 10:
                return  # the two thermistors merely disagree

    @property
    def station(self):
        needs_bench("control of the station's process")

    def bench(self, command, /, **args):
        needs_bench(f"its command `{command}`")

    def truth(self):
        needs_bench("the true state")

    def reboot(self):
        needs_bench("a power cut")

    def assert_off(self):
        """By the station's own word, which is all there is."""
        status = self.host.command("status")["result"]
        assert status["state"] in ("idle", "fault")
        assert status["setpoint_K"] is None and status["duty"] == 0

    def tidy(self):
        """Leave the outputs off and the outbox empty, however the test ended."""
        host = self.host
        host.command("abort")
        host.acknowledging = True
        for curve_id in list(host.curves):
            host.send("ack", id=curve_id)
        host.until(lambda status: status["outbox"] == 0, "an empty outbox", 10)
