"""`ivstation demo --serve`: the dashboard on live virtual stations."""

import signal
import threading
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

from ivstation.cli.output import print_warning
from ivstation.demo.live import WATCH_SPEED, LiveLab
from ivstation.service import Service
from ivstation.web import WebServer


def serve_demo(out: Path, http_port: int | None, open_browser: bool) -> None:
    """Run until Ctrl-C or SIGTERM. The curves stay in `out`/archive.db."""
    db = out / "archive.db"
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            Service(db, mqtt_port=0) as service,
            WebServer(service, db, port=http_port) as web,
            LiveLab(service.broker) as lab,
        ):
            if lab.diode.interpreter != "micropython":
                print_warning(f"MicroPython is not available; using {lab.diode.interpreter}")
            print("Measuring the first curves on two simulated stations...", flush=True)
            lab.fill()
            print(f"Dashboard at {web.url}")
            print(f"The stations run at {WATCH_SPEED} times real time. Ctrl-C stops.", flush=True)
            if open_browser:  # a text browser would block
                threading.Thread(target=webbrowser.open, args=(web.url,), daemon=True).start()
            while True:
                time.sleep(1)
    finally:
        signal.signal(signal.SIGTERM, previous)
