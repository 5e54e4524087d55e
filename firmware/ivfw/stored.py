"""A message in flash, read a chunk at a time so that the heap never holds a whole curve."""

import os
from binascii import crc32

CHUNK_BYTES = 1024


class Stored:
    """Its length is what has not been taken yet."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._size = os.stat(path)[6]
        self._taken = 0

    def __len__(self) -> int:
        return self._size - self._taken

    def take(self, most_bytes: int = CHUNK_BYTES) -> bytes:
        with open(self.path, "rb") as file:
            file.seek(self._taken)
            chunk = file.read(min(most_bytes, len(self)))
        self._taken += min(most_bytes, len(self))
        return chunk

    def checksum(self) -> int:
        """The CRC-32 of the whole message."""
        checksum = 0
        with open(self.path, "rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                checksum = crc32(chunk, checksum)
        return checksum

    def contains(self, text: bytes) -> bool:
        window = b""
        with open(self.path, "rb") as file:
            while text not in window and (chunk := file.read(CHUNK_BYTES)):
                window = window[-len(text) :] + chunk
        return text in window
