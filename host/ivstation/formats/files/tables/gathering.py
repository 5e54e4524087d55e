"""Logs that hold a row's points in other ways, rewritten with a list for each quantity."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from ivstation.formats.files import cell_lists
from ivstation.formats.files.cell_lists import MIN_UNNAMED_ITEMS
from ivstation.formats.files.grid import Sheet, number
from ivstation.formats.files.grid_split import sample, trim
from ivstation.formats.files.tables.headings import parse_heading, words
from ivstation.formats.files.tables.units import CURRENT, DENSITY, VOLTAGE

_COUNT = re.compile(r"number|count|points|pairs|pts|^n$")
_POINT_NUMBER = re.compile(r"[ _.#-]?(?:\d+|\[\d+]|\(\d+\))")


def gathered(sheet: Sheet) -> Sheet:
    """The sheet with lists in place of pairs, counted or numbered columns, or else as it is."""
    if counted := _from_counted(sheet):
        return counted
    place = cell_lists.find_pairs(sheet.rows)
    return _from_numbered(sheet) if place is None else _from_pairs(sheet, place)


def _from_pairs(sheet: Sheet, place: int) -> Sheet:
    """Cells such as [(0, 9.1), (0.9, 9.0)] become two columns. The numbers tell which is which."""
    rows = []
    for row in sheet.rows:
        cell = row[place] if place < len(row) else ""
        halves = ["first of each pair", "second of each pair"] if cell[:1].isalpha() else [cell] * 2
        if pairs := cell_lists.pairs(cell):
            halves = (
                [cell] * 2 if cell_lists.is_cut_short(cell) else list(map(";".join, zip(*pairs)))
            )
        rows.append(trim([*row[:place], *halves, *row[place + 1 :]]))
    return replace(sheet, rows=rows)


def _from_counted(sheet: Sheet) -> Sheet | None:
    """Rows that end in a count and that many values of each quantity, as NREL's outdoor logs do."""
    found = ((k, _count_place(row)) for k, row in enumerate(sheet.rows[:200]))
    first, place = next(((k, place) for k, place in found if place is not None), (0, 0))
    above = (k for k in range(first) if place < len(sheet.rows[k]) <= place + 3)
    top = next((k for k in above if _COUNT.search(words(sheet.rows[k][place]))), None)
    if top is None:
        return None
    titles = sheet.rows[top]
    names = titles[place + 1 :]
    names = names if cell_lists.name_a_curve(names) else ["first list", "second list"]
    rows = [*sheet.rows[:top], [*titles[: place + 1], *names]]
    for row in sheet.rows[top + 1 :]:
        values = row[place + 1 :]
        count = int(row[place]) if values and row[place].isdecimal() else 0
        lists = values[:count], values[count:]
        if len(values) == 2 * count and _alternate(values, sheet.decimal_comma):
            lists = values[::2], values[1::2]
        rows.append(trim([*row[: place + 1], *map(";".join, lists)]))
    return replace(sheet, rows=rows)


def _count_place(row: list[str]) -> int | None:
    """The place of a cell that counts the pairs of numbers after it."""
    places = range(len(row) % 2 == 0, len(row) - 2 * MIN_UNNAMED_ITEMS, 2)
    return next((k for k in places if row[k] == str((len(row) - k - 1) // 2)), None)


def _alternate(cells: list[str], decimal_comma: bool) -> bool:
    """Whether two quantities take turns, so that a value is most like the next but one."""
    values = np.nan_to_num(np.array([number(cell, decimal_comma) for cell in cells], float))
    return bool(np.abs(values[2:] - values[:-2]).sum() < np.abs(np.diff(values)).sum() / 2)


def _from_numbered(sheet: Sheet) -> Sheet:
    """The sheet with lists in place of columns such as V1 to V200, if each row sweeps them."""
    wide = (k for k, row in enumerate(sheet.rows[:200]) if len(row) >= 2 * MIN_UNNAMED_ITEMS)
    for top in islice(wide, 3):
        places: dict[str, list[int]] = {}
        for k, title in enumerate(sheet.rows[top]):
            places.setdefault(_POINT_NUMBER.sub("", title, count=1), []).append(k)
        runs = {title: own for title, own in places.items() if len(own) >= MIN_UNNAMED_ITEMS}
        kinds = {parse_heading(title).kind: own for title, own in runs.items()}
        body = sheet.rows[top + 1 :]
        if VOLTAGE in kinds and kinds.keys() & {CURRENT, DENSITY}:
            if _sweeps_across(body, kinds[VOLTAGE], sheet.decimal_comma):
                single = sorted(
                    k for title, own in places.items() if title not in runs for k in own
                )
                head = [*(sheet.rows[top][k] for k in single), *runs]
                rows = [_with_lists(row, single, list(runs.values())) for row in body]
                return replace(sheet, rows=[*sheet.rows[:top], head, *rows])
    return sheet


def _sweeps_across(rows: list[list[str]], places: list[int], decimal_comma: bool) -> bool:
    """Whether voltages move more along the rows than down, as they would in column pairs."""
    full = sample([row for row in rows if len(row) > places[-1]])
    grid = np.array([[number(row[k], decimal_comma) for k in places] for row in full], float)
    grid = grid[np.isfinite(grid).all(axis=1)] if full else grid
    if not len(grid):
        return False
    widest = grid[np.ptp(grid, axis=1).argmax()]
    is_swept = np.ptp(widest) > 0.7 * np.abs(np.diff(widest)).sum()
    return bool(is_swept and np.ptp(widest) > np.median(np.ptp(grid, axis=0)))


def _with_lists(row: list[str], single: list[int], runs: list[list[int]]) -> list[str]:
    cells = dict(enumerate(row))
    lists = [";".join(cells.get(k, "") for k in run).rstrip(";") for run in runs]
    return trim([*(cells.get(k, "") for k in single), *lists])
