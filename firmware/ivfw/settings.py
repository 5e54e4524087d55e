"""The station's settings, from `settings.json` in its flash."""

import json
import os
from binascii import hexlify

import machine

from ivcore import messages
from ivfw.arguments import Arguments
from ivfw.errors import Refusal

PATH = "settings.json"
FORMAT = 1
BOARDS = ("pico2w",)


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
    read.finish()
    if not messages.is_name(settings["name"]):
        raise Refusal("bad_argument", "name must be " + messages.NAME_RULE)
    if settings["board"] not in BOARDS:
        raise Refusal("bad_argument", "board must be one of " + ", ".join(BOARDS))
    if settings["broker_host"] and not settings["wifi_ssid"]:
        raise Refusal("bad_argument", "broker_host needs wifi_ssid")
    return settings


def load() -> dict:
    if PATH not in os.listdir("."):
        return parse({})
    with open(PATH) as file:
        try:
            return parse(json.load(file))
        except ValueError:
            raise Refusal("bad_argument", "it is not valid JSON")
