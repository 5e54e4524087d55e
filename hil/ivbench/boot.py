"""The bench's process: stand in for the hardware, then run the firmware's main.py unchanged.

The launcher passes its configuration as JSON in the variable IVBENCH_CONFIG.
"""

import gc
import json
import math
import os
import sys

from ivbench import flash, machine, network
from ivbench.board import Board, ControllerReset
from ivbench.commands import Commands
from ivbench.options import number
from ivbench.timekeeping import Calendar, TimeModule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

IS_MICROPYTHON = sys.implementation.name == "micropython"
_modules: dict = sys.modules


class CostlyMath:
    """`math`, with every exp and log charged to the virtual clock."""

    def __init__(self, board: Board, cost_us: int) -> None:
        def charged(function: "Callable") -> "Callable":
            def call(*args: float) -> float:
                board.clock.advance(cost_us)
                return function(*args)

            return call

        for name in dir(math):
            if not name.startswith("_"):
                member = getattr(math, name)
                setattr(self, name, charged(member) if name[:3] in ("exp", "log") else member)


def _import_package(name: str, folder: str) -> None:
    """Import one package without leaving its neighbours (all of site-packages) on the path."""
    sys.path.append(folder)
    try:
        __import__(name)
    finally:
        sys.path.pop()


def _power_up(board: Board, packages: dict) -> None:
    """Give the firmware fresh modules, as after a reset."""
    calendar = Calendar(board.options["epoch_year"])
    machine.attach(board, calendar)
    network.attach(board)
    _modules.update({"machine": machine, "network": network, "time": TimeModule(board, calendar)})
    for name in list(_modules):
        if name.split(".")[0] in packages:
            del _modules[name]
    gc.collect()  # closes the sockets of the previous boot
    for name, folder in packages.items():
        _import_package(name, folder)


def _run_firmware(board: Board, config: dict) -> str:
    try:
        _power_up(board, config["packages"])
        with open(config["main"]) as file:
            code = compile(file.read(), config["main"], "exec")
        exec(code, {"__name__": "__main__"})
    except BaseException as error:
        if isinstance(error, (Exception, KeyboardInterrupt)):
            sys.print_exception(error, sys.stderr)  # type: ignore[attr-defined]
        return "raised"
    return "returned"


def _sit_at_repl(board: Board) -> None:
    """Keep the physics running with the pins as they were left, until a reset or power-off."""
    try:
        while True:
            board.clock.advance(1_000_000)
    except BaseException as error:
        if isinstance(error, Exception):
            raise


def main() -> None:
    config = json.loads(os.getenv("IVBENCH_CONFIG") or "")
    if not IS_MICROPYTHON:
        from ivbench import cpython

        cpython.install()
    from ivbench.control import Control  # on CPython it needs the stand-in for select.poll

    control = Control(config["control_port"])
    try:
        board = Board(config["bench"])
        commands = Commands(board)
        cost_us = int(number("math_cost_us", board.options["math_cost_us"], 0, 1e6))
    except (ValueError, TypeError) as error:
        control.send({"error": str(error)})
        return
    if cost_us:
        _modules["math"] = CostlyMath(board, cost_us)
    if config["float32"]:
        from ivbench import float32

        float32.install(tuple(config["packages"]))
    os.chdir(config["flash"])
    if board.options["flash_bytes"]:
        flash.install(int(board.options["flash_bytes"]))
    control.serve(board, commands)
    control.send({"result": sys.implementation.name})

    while True:
        commands.firmware = "running"
        commands.firmware = _run_firmware(board, config)
        _sit_at_repl(board)
        if not isinstance(board.clock.resume(), ControllerReset):
            return
