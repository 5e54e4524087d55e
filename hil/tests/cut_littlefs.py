"""For MicroPython: cut the power at every write of the firmware's storage code to littlefs.

A life of saving, storing and deleting runs once, on a chip that records each write. Then each
cut's image is rebuilt from the record and mounted. It must hold the state from just before or
just after the interrupted action, and take more work.

Arguments: "atomic" or "in_place", then the packages' parent folders. Prints a report as JSON.
"""

import json
import random
import sys
from array import array

from littlefs import Chip

BLOCKS = 24  # so few that blocks are used again
ROUNDS = 5  # enough to fill and compact both folders' metadata
TEARS = ("nothing", "half", "bits")
STATE_PATH = "state.json"


class Machine:
    @staticmethod
    def unique_id():
        return b"cut"


sys.modules["machine"] = Machine
sys.path.extend(sys.argv[2:])
from ivfw import settings, storage  # noqa: E402
from ivfw.outbox import Outbox  # noqa: E402


def replace_in_place(path, pieces, partial):
    """The mistake that the check must be able to find."""
    with open(path, "wb") as file:
        for piece in pieces:
            file.write(piece)


def add_curve(outbox, curve_id, points):
    values = array("f", (index / 64 for index in range(points)))
    outbox.add(curve_id, {"sample": curve_id}, {"voltage_V": values, "current_A": values})


def actions():
    """(kind, action). Small files live inside littlefs's metadata, and large ones in blocks."""
    yield "boot", Outbox
    for n in range(ROUNDS):
        values = list(range((5, 1000)[n % 2]))
        yield "settings", lambda n=n: settings.save({"name": f"iv-{n}", "sample": "é" * 15 * n})
        yield "state", lambda n=n, values=values: storage.save(STATE_PATH, {str(n): values})
        yield "store", lambda n=n: add_curve(Outbox(), f"a-{n}", (10, 300, 100)[n % 3])
        yield "store", lambda n=n: add_curve(Outbox(), f"b-{n}", 20)
        yield "delete", lambda: Outbox().remove(Outbox().first()[0])
        if n % 3 == 1:
            yield "forget", lambda: storage.remove(STATE_PATH)


def read_state():
    """All that the firmware finds at boot."""
    outbox, curves = Outbox(), []
    for _ in range(len(outbox)):
        first = outbox.first()
        assert first is not None, "a damaged curve"
        curves.append(first[2])
        outbox.postpone_first()
    return settings.load(), storage.load(STATE_PATH), curves


def live(chip):
    """(kind, writes, state before, state after) of each action."""
    history, before = [], (settings.load(), None, [])
    for kind, action in actions():
        chip.writes = []
        action()
        writes, chip.writes = chip.writes, None
        after = read_state()
        assert writes and (kind == "boot" or after != before), kind
        history.append((kind, writes, before, after))
        before = after
    return history


def torn(old, new, tear):
    """What a cut write leaves: nothing, its first half, or some of its bits in a stretch."""
    if tear == "nothing":
        return b""
    if tear == "half":
        return new[: len(new) // 2]
    return bytes(b ^ ((a ^ b) & random.getrandbits(8)) for a, b in zip(old[:256], new))


def check(chip, allowed):
    chip.mount()
    try:
        state = read_state()
        assert state in allowed, "neither the old state nor the new"
        settings.save({"points": 77})
        storage.save(STATE_PATH, {"again": True})
        add_curve(Outbox(), "later", 10)
    finally:
        chip.unmount()
    chip.mount()
    try:
        chosen, stored, curves = read_state()
        assert chosen == dict(state[0], points=77) and stored == {"again": True}
        assert curves[:-1] == state[2] and json.loads(curves[-1])["id"] == "later"
    finally:
        chip.unmount()


def cut_everywhere(image, history):
    chip, cuts, failures = Chip(BLOCKS), {}, []
    for kind, writes, before, after in history:
        for index, (start, data) in enumerate(writes):
            for tear in TEARS:
                left = torn(image[start : start + len(data)], data, tear)
                chip.data[:] = image
                chip.data[start : start + len(left)] = left
                cuts[kind] = cuts.get(kind, 0) + 1
                try:
                    check(chip, (before, after))
                except Exception as error:
                    failures.append(f"{kind}, write {index}, {tear}: {error!r}")
            image[start : start + len(data)] = data
    return {"cuts": cuts, "failures": failures}


def main():
    random.seed(1)
    if sys.argv[1] == "in_place":
        storage.replace = replace_in_place
    chip = Chip(BLOCKS)
    chip.format()
    image = bytearray(chip.data)
    chip.mount()
    history = live(chip)
    chip.unmount()
    if sys.argv[1] == "in_place":
        history = history[:4]
    print(json.dumps(cut_everywhere(image, history)))


main()
