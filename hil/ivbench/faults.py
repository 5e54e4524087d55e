"""Faults to inject. To add one, write a function of (board, on, ...) and list it in FAULTS."""

from ivbench.board import Board
from ivbench.options import names
from ivbench.thermistors import EXCITATION_V

_EIO = 5


def _require(table: dict, key: str, what: str) -> None:
    if key not in table:
        raise ValueError("unknown %s %r; choose from %s" % (what, key, names(table)))


def _force_thermistor(board: Board, sensor: str, volts: "float | None") -> None:
    _require(board.thermal_inputs.thermistors, sensor, "sensor")
    board.thermal_inputs.thermistors[sensor].forced_V = volts


def ntc_open(board: Board, on: bool, sensor: str = "block") -> None:
    _force_thermistor(board, sensor, EXCITATION_V if on else None)


def ntc_short(board: Board, on: bool, sensor: str = "block") -> None:
    _force_thermistor(board, sensor, 0.0 if on else None)


def ntc_detached(board: Board, on: bool) -> None:
    board.plant.sensor_attached = not on


def adc_absent(board: Board, on: bool, adc: str = "VIT") -> None:
    for letter in adc:
        _require(board.adcs, letter, "ADC")
        board.adcs[letter].present = not on
        board.adcs[letter].deselect_quietly()


def spi_exception(board: Board, on: bool) -> None:
    board.spi_error = OSError(_EIO, "injected SPI fault") if on else None


def peltier_reversed(board: Board, on: bool) -> None:
    board.plant.polarity = -1 if on else 1


def supply_lost(board: Board, on: bool) -> None:
    board.plant.supply_present = not on


def reference_unplugged(board: Board, on: bool) -> None:
    board.thermal_inputs.reference_cell_plugged = not on


FAULTS: dict = {
    "ntc_open": ntc_open,
    "ntc_short": ntc_short,
    "ntc_detached": ntc_detached,
    "adc_absent": adc_absent,
    "spi_exception": spi_exception,
    "peltier_reversed": peltier_reversed,
    "supply_lost": supply_lost,
    "reference_unplugged": reference_unplugged,
}


def inject(board: Board, name: str, on: bool = True, **details: str) -> None:
    _require(FAULTS, name, "fault")
    board.plant.run_to(board.clock.now_us)
    FAULTS[name](board, on, **details)
