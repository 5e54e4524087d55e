"""Fixtures for every test: outside tools and the public data."""

import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.tools import free_port, need_tool

PUBLIC_DATA = Path(os.environ.get("IVSTATION_DATA", Path(__file__).parent.parent / "shared/data"))


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's measurements, which we may not redistribute."""
    if not (PUBLIC_DATA / "reference.json").is_file():
        pytest.skip("the public measurements are not redistributable; set IVSTATION_DATA to them")
    return PUBLIC_DATA


@pytest.fixture(scope="session")
def micropython():
    """The path of the real MicroPython interpreter."""
    return need_tool(os.environ.get("IVSTATION_MICROPYTHON") or "micropython")


class Mosquitto:
    """A real broker on loopback that keeps no state."""

    def __init__(self, folder):
        self.port = free_port()
        self.address = ("127.0.0.1", self.port)
        self._config = folder / "mosquitto.conf"
        self._process = None

    def start(self, rules="allow_anonymous true\n"):
        self._config.write_text(f"listener {self.port} 127.0.0.1\n{rules}")
        command = [need_tool("mosquitto"), "-c", str(self._config)]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(self.address) == 0:
                    return
            time.sleep(0.02)
        pytest.fail("Mosquitto did not start")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()


@pytest.fixture
def mosquitto(tmp_path_factory):
    broker = Mosquitto(tmp_path_factory.mktemp("mosquitto"))
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, driven by Playwright."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = need_tool(next((name for name in names if shutil.which(name)), names[0]))
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()
