"""Start-up, and the last resort that switches the outputs off."""

from ivfw import settings
from ivfw.errors import Refusal
from ivfw.hardware import Hardware


def run() -> None:
    try:
        chosen = settings.load()
    except Refusal as refusal:
        # With no trusted board definition no pin is touched; the heartbeat timer keeps all off.
        print("ivstation: correct %s and restart: %s" % (settings.PATH, refusal.report["detail"]))
        return
    board = __import__("ivfw.boards." + chosen["board"], None, None, ["PINS"])
    hardware = Hardware(board.SPI_BUS, board.PINS)
    try:
        from ivfw.station import Station  # slow, so the outputs are made safe first

        Station(chosen, hardware).run()
    finally:  # pins and PWM outlive the program, Ctrl-C included
        hardware.off()
        hardware.led.value(0)
