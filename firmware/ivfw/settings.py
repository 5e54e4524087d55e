"""The station's settings, from `settings.json` in its flash."""

from binascii import hexlify

import machine

from ivcore import messages
from ivfw import storage
from ivfw.arguments import Arguments
from ivfw.errors import Refusal

PATH = "settings.json"
FORMAT = 1
BOARDS = ("pico2w",)
FIELD_NAMES = ("repeat_s", "sample", "area_cm2", "cells_in_series", "points", "reference_cell_V")
_SHORTEST_REPEAT_S = 10  # the amplifiers cool between sweeps at 1 A


def read_field(read: Arguments) -> dict:
    """The settings of field mode."""
    field: dict = {
        "repeat_s": read.integer("repeat_s", 0, 86400, 0),
        "sample": read.text("sample", 64),
        "area_cm2": read.optional_number("area_cm2", 1e-4, 1e5),
        "cells_in_series": read.integer("cells_in_series", 1, 100, 1),
        "points": read.integer("points", 20, 200, 100),
        "reference_cell_V": read.number("reference_cell_V", 0.005, 0.4, 0.1),
    }
    if 0 < field["repeat_s"] < _SHORTEST_REPEAT_S:
        detail = "repeat_s must be at least %d, or 0 for no repeat" % _SHORTEST_REPEAT_S
        raise Refusal("bad_argument", detail)
    return field


def parse(values: object) -> dict:
    """The settings with their defaults. Raises Refusal, naming the setting that is wrong."""
    read = Arguments(values)
    settings = {
        "format": read.integer("format", 1, FORMAT, FORMAT),
        "name": read.text("name", 32, "iv-" + hexlify(machine.unique_id()).decode()[-12:]),
        "board": read.text("board", 32, BOARDS[0]),
        "wifi_ssid": read.text("wifi_ssid", 32),
        "wifi_password": read.text("wifi_password", 64, ""),
        "broker_host": read.text("broker_host", 253),
        "broker_port": read.integer("broker_port", 1, 65535, 1883),
    }
    settings.update(read_field(read))
    read.finish()
    if not messages.is_name(settings["name"]):
        raise Refusal("bad_argument", "name must be " + messages.NAME_RULE)
    if settings["board"] not in BOARDS:
        raise Refusal("bad_argument", "board must be one of " + ", ".join(BOARDS))
    if settings["broker_host"] and not settings["wifi_ssid"]:
        raise Refusal("bad_argument", "broker_host needs wifi_ssid")
    return settings


def _stored() -> dict:
    return storage.load(PATH) or {"format": FORMAT}


def load() -> dict:
    return parse(_stored())


def save(changes: dict) -> None:
    """Keeps the other settings. A power cut leaves the old file or the new one."""
    stored = _stored()
    stored.update(changes)
    storage.save(PATH, stored)
