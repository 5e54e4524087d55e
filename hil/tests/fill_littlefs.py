"""For MicroPython: fill a Pico 2 W's file system, holding the firmware, through the real outbox.

Takes the packages' folders as arguments and a curve message as input. Prints a report as JSON.
"""

import json
import os
import sys
from array import array

import vfs

BLOCK_BYTES = 4096
BLOCKS = 640  # 2.5 MiB
PROGRAM_BYTES = 256  # as the rp2 port mounts it


class Chip:
    def __init__(self):
        self.data = memoryview(bytearray(BLOCKS * BLOCK_BYTES))

    def readblocks(self, block, buffer, offset=0):
        start = block * BLOCK_BYTES + offset
        buffer[:] = self.data[start : start + len(buffer)]

    def writeblocks(self, block, buffer, offset=0):
        start = block * BLOCK_BYTES + offset
        self.data[start : start + len(buffer)] = buffer

    def ioctl(self, operation, argument):
        if operation == 6:
            self.writeblocks(argument, b"\xff" * BLOCK_BYTES)
        return {4: BLOCKS, 5: BLOCK_BYTES}.get(operation, 0)


def copy_sources(source, target):
    os.mkdir(target)
    for name in os.listdir(source):
        if name.endswith(".py"):
            with open(source + "/" + name, "rb") as old, open(target + "/" + name, "wb") as new:
                new.write(old.read())
        elif "." not in name and name != "__pycache__":
            copy_sources(source + "/" + name, target + "/" + name)


def main():
    fields = json.loads(sys.stdin.buffer.read())
    chip = Chip()
    vfs.VfsLfs2.mkfs(chip, progsize=PROGRAM_BYTES)
    vfs.mount(vfs.VfsLfs2(chip, progsize=PROGRAM_BYTES), "/board")
    os.chdir("/board")
    for folder in sys.argv[1:]:
        copy_sources(folder, folder.split("/")[-1])
    sys.path.insert(0, "/board")
    from ivfw.outbox import Outbox

    boot = fields.pop("id").split("-")[0]
    columns = {name: array("f", fields.pop(name)) for name in ("voltage_V", "current_A")}
    outbox = Outbox()
    while outbox.has_room():
        outbox.add(boot + "-" + str(len(outbox)), fields, columns)

    vfs.umount("/board")
    vfs.mount(vfs.VfsLfs2(chip, progsize=PROGRAM_BYTES), "/board")
    os.chdir("/board")
    stored, outbox, ids, payload = len(outbox), Outbox(), set(), b""
    while first := outbox.first():
        number, _, payload = first
        ids.add(json.loads(payload)["id"])
        outbox.remove(number)
    print(json.dumps({"stored": stored, "read_back": len(ids), "bytes": len(payload)}))


main()
