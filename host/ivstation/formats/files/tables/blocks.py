"""Find the runs of rows that hold numbers, among preambles and summaries."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from ivstation.formats.files.grid import Sheet, number
from ivstation.formats.files.tables.units import quantity

TEXT, GAP, NUMBERS, PREFIXED = range(4)
MIN_ROWS = 3
MAX_STEP_RATIO = 2.5  # between one step of a sweep and the next
EVEN = 0.05  # The steps of a driven column differ by less than this share.
FLY_BACK = 5  # A reading that goes back by this many steps has started again.
_COMMENT = ("#", "%", "!", "//", "*", ";")
_MARKER = re.compile(
    r"[-+<>]?(|over\w*|ovf\w*|ovl\w*|ovr\w*|o\.?l\.?|o\.?f\.?l?\w?|under\w*|err\w*|n/?a|null|none"
    r"|[-*#?]+|#[a-z/0]+[!?]|#n/a|#nv)",
    re.IGNORECASE,
)
_NO_DIGITS = str.maketrans("", "", "0123456789")


def is_number(cell: str, decimal_comma: bool) -> bool:
    """Whether a cell holds a number, with or without a unit."""
    return number(cell, decimal_comma) is not None or quantity(cell, decimal_comma) is not None


def find(sheet: Sheet) -> Iterator[list[int]]:
    """The row indices of each run. Blank lines and overflow markers do not end a run."""
    kinds = _kinds(sheet)
    run: list[int] = []
    gaps: list[int] = []
    run_kind = TEXT
    for index, kind in enumerate(kinds):
        if kind == GAP:
            if any(is_number(cell, sheet.decimal_comma) for cell in sheet.rows[index]):
                gaps.append(index)
            continue
        if run and (kind != run_kind or _changes_shape(sheet, run[-1], index)):
            yield run + [k for k in gaps if len(sheet.rows[k]) > 1 or k == run[-1] + 1]
            run, gaps = [], []
        if kind != TEXT:
            run += gaps if run else [k for k in gaps if len(sheet.rows[k]) > 1]
            run.append(index)
            run_kind = kind
        if gaps:
            gaps = []
    if run:
        yield run + gaps


def is_spoilt_point(cells: list[str], decimal_comma: bool) -> bool:
    """Whether cells hold one number, and a marker such as `n/a` in place of each other."""
    others = [cell for cell in cells if not is_number(cell, decimal_comma)]
    return 0 < len(others) == len(cells) - 1 and all(map(_MARKER.fullmatch, others))


def continues_sweep(rows: list[list[str]], decimal_comma: bool) -> bool:
    """Whether the last of four rows takes the next step in the most evenly stepped column.

    A clock or a row number runs on from one curve to the next, so no column may start again.
    """
    if len(rows) != 4 or len(set(map(len, rows))) > 1:
        return False
    columns = []
    for cells in zip(*rows):
        values = [x for cell in cells if (x := _value(cell, decimal_comma)) is not None]
        steps = [b - a for a, b in pairwise(values)]
        if len(steps) == 3 and steps[0] * steps[1] > 0:
            columns.append((abs(steps[1] / steps[0] - 1), steps[2] / steps[1]))
    if not columns or any(ratio < (0 if uneven < EVEN else -FLY_BACK) for uneven, ratio in columns):
        return False
    return 1 / MAX_STEP_RATIO < min(columns)[1] < MAX_STEP_RATIO


def _value(cell: str, decimal_comma: bool) -> float | None:
    found = quantity(cell, decimal_comma)
    return found[0] if found else number(cell, decimal_comma)


def _changes_shape(sheet: Sheet, last: int, index: int) -> bool:
    """Whether blank lines part two tables of different widths."""
    rows = sheet.rows
    return index > last + 1 and not rows[index - 1] and len(rows[last]) != len(rows[index])


def _kinds(sheet: Sheet) -> list[int]:
    comma = sheet.decimal_comma
    kinds = [_kind(row, comma) for row in sheet.rows]
    # A row prefix, a time stamp or a curve's name comes again; a summary's label does not.
    prefixes = {k: _prefix(sheet.rows[k]) for k, kind in enumerate(kinds) if kind == PREFIXED}
    counts = Counter(prefixes.values())
    for index, prefix in prefixes.items():
        if counts[prefix] < MIN_ROWS or prefix.endswith((":", "=")) and prefix[0].isalpha():
            kinds[index] = TEXT
    marked = {k: _prefix(row) for k, row in enumerate(sheet.rows) if _is_marked(row, comma)}
    if prefixes:
        _claim_rows_beside_summary(sheet, kinds)
        # The usual label behind a comment sign is a point that someone has struck out.
        own = {k: x for k, x in marked.items() if counts[x.lstrip("#%!/; ")] < MIN_ROWS}
        _claim_odd_labels(sheet, kinds, dict(sorted((prefixes | own).items())))
    elif NUMBERS not in kinds and len(marked) >= MIN_ROWS and len(set(marked.values())) == 1:
        return [PREFIXED if k in marked else kind for k, kind in enumerate(kinds)]  # #1, #2, #3
    return kinds


def _is_marked(row: list[str], comma: bool) -> bool:
    """Whether a row has a point's numbers after a label that starts as a comment does."""
    if len(row) < 3 or not row[0].startswith(_COMMENT) or re.match(r"\W+\d*[.,]\d", row[0]):
        return False
    return sum(is_number(cell, comma) for cell in row[1:]) > 1


def _claim_odd_labels(sheet: Sheet, kinds: list[int], prefixes: dict[int, str]) -> None:
    """Count as points the rows whose label is rare, but whose numbers belong to the sweep."""
    odd = [k for k, text in prefixes.items() if kinds[k] == TEXT and not text.endswith((":", "="))]
    filled = [k for k, kind in enumerate(kinds) if kind != GAP] if odd else []
    for way in (1, -1):
        for index in odd[::way]:
            at = bisect_left(filled, index)
            before = [filled[k] for k in range(at - 3 * way, at, way) if 0 <= k < len(filled)]
            if len(before) < 3 or any(kinds[k] not in (NUMBERS, PREFIXED) for k in before):
                continue
            rows = [sheet.rows[k] for k in (*before, index)]
            is_alike = len(rows[2]) == len(rows[3]) and is_same_label(rows[2][0], rows[3][0])
            if is_alike or continues_sweep(rows, sheet.decimal_comma):
                kinds[index] = kinds[before[-1]]


def is_same_label(usual: str, odd: str) -> bool:
    """Whether a label is the usual one with a remark after it, as `D1 start` is `D1`."""
    return bool(usual and re.match(rf"{re.escape(usual)}\s+\D", odd, re.IGNORECASE))


def _prefix(row: list[str]) -> str:
    return next(cell for cell in row if cell).translate(_NO_DIGITS)


def _kind(row: list[str], comma: bool) -> int:
    if len(row) > 1 and number(row[0], comma) is not None and number(row[1], comma) is not None:
        return NUMBERS
    cells = [cell for cell in row if cell]
    numeric = [is_number(cell, comma) for cell in cells]
    if sum(numeric) < 2:
        if all(ok or _MARKER.fullmatch(cell) for ok, cell in zip(numeric, cells)):
            return GAP
        return GAP if numeric[0] and len(cells) == 2 else TEXT
    if numeric[0] or (_MARKER.fullmatch(cells[0]) and cells[0] not in _COMMENT):
        return NUMBERS
    return TEXT if cells[0].startswith(_COMMENT) else PREFIXED


def _claim_rows_beside_summary(sheet: Sheet, kinds: list[int]) -> None:
    """Count as points the rows that have a summary to the left of their numbers."""
    rows, comma = sheet.rows, sheet.decimal_comma
    places: list[int] = []
    for below, index in pairwise(range(len(rows) - 1, -1, -1)):
        if kinds[index] not in (TEXT, PREFIXED):
            places = []
            continue
        if not places and kinds[below] == NUMBERS and not rows[below][0]:
            places = [k for k, cell in enumerate(rows[below]) if is_number(cell, comma)]
        row = rows[index]
        if places and places[-1] < len(row) and all(is_number(row[k], comma) for k in places):
            kinds[index] = TEXT if row[0].startswith(_COMMENT) else NUMBERS
        else:
            places = []
