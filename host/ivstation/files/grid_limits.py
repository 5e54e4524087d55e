"""How large a file may be. Time and memory grow linearly up to these."""

from ivstation.errors import ReadError

MAX_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20  # of a workbook
MAX_LINES = 5_000_000
MAX_CELLS = 25_000_000


def check(count: int, limit: int, what: str) -> None:
    """Refuse a file that holds more than `limit` of something."""
    if count > limit:
        raise ReadError(f"more than {limit:,} {what}; split it into smaller files")
