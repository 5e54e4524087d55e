"""A table of cells in words and rounded numbers, for a terminal or a page."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ivstation.analysis.pv.pairs import Hysteresis, LightDark
from ivstation.analysis.pv.summary import Group, Table
from ivstation.analysis.pv.table_rows import COLUMNS, Row, labels_of
from ivstation.flags import doubts
from ivstation.formatting import plain

DOUBT, UNKNOWN = "?", "-"
PER_AREA = (
    *("v_oc_V", "j_sc_mA_cm2", "fill_factor_percent", "efficiency_percent"),
    *("j_0_mA_cm2", "n", "r_s_ohm_cm2", "r_sh_ohm_cm2"),
)
# What stands in for each of those where a curve has no area.
WHOLE = ("v_oc_V", "i_sc_mA", "fill_factor_percent", "p_mp_mW", "i_0_A", "n", "r_s_ohm", "r_sh_ohm")
_MIN_NAME_WIDTH = 12
_NEEDLESS = (
    r"\.[A-Za-z]\w{0,4}(?=$| \[)",  # a file's suffix
    r" \[[^\[\]]*\](?=\])",  # a column's unit
    r"^[^\[]*[/\\]",  # the folders
)


class Section(NamedTuple):
    """A grid of text. Its first `names` columns hold names, and the rest numbers."""

    title: str
    headings: list[str]
    units: list[str]
    lines: list[list[str]]
    names: int = 1


def sections(table: Table) -> list[Section]:
    """The curves, the groups and the pairs. Curves without an area have a grid of their own."""
    labels = labels_of(table.rows)
    any_area = any(row.area_cm2 for row in table.rows)
    sized = [row for row in table.rows if row.area_cm2 or (row.empty and any_area)]
    bare = [row for row in table.rows if not row.area_cm2 and not (row.empty and any_area)]
    scanned = [pair for pair in table.pairs if isinstance(pair, Hysteresis)]
    shaded = [pair for pair in table.pairs if isinstance(pair, LightDark)]
    found = [
        _curves("Curves", sized, PER_AREA, labels),
        _curves("Curves without an area", bare, WHOLE, labels),
        _groups(table),
        Section(
            "Forward and reverse scans",
            ["forward", "reverse", "hysteresis index", "±"],
            [],
            [
                [
                    labels[x.forward],
                    labels[x.reverse],
                    _number(x.hysteresis_index, ".3f", bool(x.doubt)),
                    _number(x.hysteresis_index_uncertainty, ".4f", False),
                ]
                for x in scanned
            ],
            names=2,
        ),
        Section(
            "Lit and dark curves",
            ["lit", "dark", "R_s (Ω cm²)", "±", "R_s (Ω)", "±"],
            [],
            [
                [
                    labels[x.lit],
                    labels[x.dark],
                    _number(x.r_s_ohm_cm2, ".3g", bool(x.doubt)),
                    _number(x.r_s_ohm_cm2_uncertainty, ".2g", False),
                    _number(x.r_s_ohm, ".3g", bool(x.doubt)),
                    _number(x.r_s_ohm_uncertainty, ".2g", False),
                ]
                for x in shaded
            ],
            names=2,
        ),
    ]
    return [section for section in found if section.lines]


def _number(value: float | None, form: str, doubtful: bool = False) -> str:
    if value is None:
        return UNKNOWN
    if form.endswith("g") and 1e3 <= abs(value) < 1e6:
        form = ".0f"
    elif form.endswith("g") and value and not 1e-3 <= abs(value) < 1e6:
        form = ".1e"
    text = format(value, f"#{form}").rstrip(".").replace("e-0", "e-").replace("e+0", "e")
    return text + DOUBT * doubtful


def _curves(
    title: str, rows: Sequence[Row], keys: Sequence[str], labels: dict[str, str]
) -> Section:
    lines = [
        [labels[row.name] or row.cell]
        + [_number(row.value(key), COLUMNS[key].form, key in row.doubtful) for key in keys]
        for row in rows
    ]
    columns = [COLUMNS[key] for key in keys]
    return Section(
        title, ["name", *(x.symbol for x in columns)], ["", *(x.unit for x in columns)], lines
    )


def figure_keys(groups: Sequence[Group]) -> list[str]:
    """The four figures that suit these groups: per area and in percent, if any group has them."""
    return [
        key if any(group.values[key] for group in groups) else whole
        for key, whole in zip(PER_AREA[:4], WHOLE)
    ]


def diode_keys(groups: Sequence[Group]) -> list[str]:
    """The diode's four parameters: per area, if any group has them so."""
    per_area = any(group.values["j_0_mA_cm2"] for group in groups)
    return list((PER_AREA if per_area else WHOLE)[4:])


def _groups(table: Table) -> Section:
    groups = [group for group in table.groups if group.cells]
    keys = figure_keys(groups)
    output = keys[-1]  # the efficiency, or else the power
    short = {row.name: row.label or row.cell for row in table.rows}
    lines = []
    for group in groups:
        best = group.best_p_mp_mW if output == "p_mp_mW" else group.best_efficiency_percent
        judged = group.yield_percent is not None
        lines.append(
            [
                group.name,
                UNKNOWN if group.best is None else short[group.best],
                _number(best, COLUMNS[output].form),
                *(_number(group.median[x], COLUMNS[x].form, x in group.doubtful) for x in keys),
                f"{group.working}/{group.cells}" if judged else UNKNOWN,
            ]
        )
    columns = [COLUMNS[key] for key in keys]
    return Section(
        f"Best scan, median cell and yield by {table.by}",
        [table.by, "best scan", "best", *(x.symbol for x in columns), "yield"],
        ["", "", COLUMNS[output].unit, *(x.unit for x in columns), "cells"],
        lines,
        names=2,
    )


def remarks(table: Table) -> Iterator[str]:
    """What a reader needs beside the numbers."""
    if any(group.cells for group in table.groups):
        yield f"Yield: {table.yield_rule}."
    flags = Counter(code for row in table.rows if row.doubtful for code in doubts(row.flags))
    if flags:
        listed = ", ".join(f"{code} ({count})" for code, count in flags.most_common())
        yield f"{DOUBT} marks a number in doubt. Flags: {listed}."
    for doubt, count in Counter(pair.doubt for pair in table.pairs if pair.doubt).items():
        yield f"In doubt in {count} of the pairs: {doubt}."
    yield from (f"Note: {note}." for note in table.notes)


def as_text(table: Table, width: int = 100) -> str:
    """The table in lines of at most `width`, for which long names are shortened."""
    said = [textwrap.fill(plain(text), width, subsequent_indent="  ") for text in remarks(table)]
    blocks = [_grid(section, width) for section in sections(table)]
    return "\n\n".join(filter(None, [*blocks, "\n".join(said)]))


def _grid(section: Section, width: int) -> str:
    names = section.names
    grid = [
        [*map(plain, line[:names]), *(x if x.endswith(DOUBT) else f"{x} " for x in line[names:])]
        for line in filter(None, [section.headings, section.units, *section.lines])
    ]
    widths = [max(map(len, column)) for column in zip(*grid)]
    while sum(widths) + len(widths) - 1 > width and max(widths[:names]) > _MIN_NAME_WIDTH:
        widths[widths.index(max(widths[:names]))] -= 1
    gap = " " * (1 + (sum(widths) + 2 * len(widths) <= width))
    columns = [
        [text.ljust(room) for text in shortened(column, room)]
        if k < names
        else [text.rjust(room) for text in column]
        for k, (column, room) in enumerate(zip(zip(*grid), widths))
    ]
    return "\n".join([section.title, *(gap.join(line).rstrip() for line in zip(*columns))])


def shortened(names: Sequence[str], room: int) -> list[str]:
    """Names that fit. They lose what tells them apart least, and only then their middle."""
    texts = list(names)
    for needless in _NEEDLESS:
        shorter = [re.sub(needless, "", text) for text in texts]
        if max(map(len, texts), default=0) > room and len(set(shorter)) == len(set(texts)):
            texts = shorter
    long = [text for text in texts if len(text) > room]
    for head in sorted(range(room - 1), key=lambda kept: abs(kept - room // 3)):
        cut = {text: f"{text[:head]}…{text[head + 1 - room :]}" for text in long}
        if len(set(cut.values())) == len(cut):
            break
    return [cut.get(text, text) for text in texts]
