"""Finding a board, and telling whether the firmware can run on it."""

from typing import NamedTuple

from serial.tools import list_ports

from ivstation.deploy.errors import DeployError
from ivstation.errors import UsageError

USB_VENDORS = (0x2E8A, 0x303A, 0xF055)  # Raspberry Pi, Espressif, MicroPython
OLDEST_RELEASE = (1, 28)
MPY_FORMAT = 6
_MACHINES = {"PICO2W": "pico2w", "ESP32S3": "esp32s3"}


class Identity(NamedTuple):
    """From the board's `sys.implementation`."""

    name: str
    version: tuple[int, ...]
    mpy: int
    machine: str

    @property
    def release(self) -> str:
        return ".".join(map(str, self.version))


def find_port() -> str:
    """The only port with a board's USB vendor. No port is opened to find out."""
    ports = list_ports.comports()
    boards = sorted(port.device for port in ports if port.vid in USB_VENDORS)
    if len(boards) > 1:
        raise UsageError(f"several boards are connected ({', '.join(boards)}); add --port DEVICE")
    if not boards:
        others = ", ".join(sorted(port.device for port in ports if port.vid is not None))
        raise DeployError(
            "no board found; connect one that runs MicroPython with a data cable, or add --port"
            f" DEVICE{f' (other USB ports: {others})' if others else ''}"
        )
    return boards[0]


def check_interpreter(found: Identity) -> None:
    wanted = "MicroPython {}.{}".format(*OLDEST_RELEASE)
    advice = f"install {wanted} from https://micropython.org/download/"
    if found.name != "micropython" or found.version < OLDEST_RELEASE:
        raise DeployError(f"the board runs {found.name} {found.release}; {advice}")
    if found.mpy & 0xFF != MPY_FORMAT:
        raise DeployError(
            f"MicroPython {found.release} loads .mpy format {found.mpy & 0xFF}, and the firmware"
            f" is compiled to format {MPY_FORMAT}; {advice}"
        )


def choose_board(found: Identity, named: str | None) -> str:
    """The board definition. A wrong one would drive the wrong pins, so none is guessed."""
    machine = found.machine.upper().replace(" ", "").replace("-", "")
    detected = next((board for mark, board in _MACHINES.items() if mark in machine), None)
    if detected and named not in (None, detected):
        raise UsageError(f"board is {named}, but this is a {found.machine}; add --board {detected}")
    if not (board := named or detected):
        choices = " or ".join(_MACHINES.values())
        raise UsageError(f"{found.machine!r} is no known board; if wired as one, --board {choices}")
    return board
