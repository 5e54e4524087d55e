"""A batch of cells as one table: a row for each curve, statistics for each group, and pairs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any, TypedDict

from ivstation.analysis.batch import fit_entries, points_of
from ivstation.analysis.pv.figures import merit
from ivstation.analysis.pv.pairs import Pair, pairs_of
from ivstation.analysis.pv.scans import DARK, checked_pattern, guessed_repeats, legs_of, scans_of
from ivstation.analysis.pv.table_rows import COLUMNS, Member, Row, labels_of, row_of
from ivstation.analysis.view import view_of
from ivstation.curve import PER_CM2, Curve, Entry, Unreadable
from ivstation.errors import UsageError
from ivstation.formatting import Readable

GROUPINGS = ("sample", "folder")
UNNAMED = "(unnamed)"
MIN_FILL_FACTOR_PERCENT = 35.0  # A short has 25 %.
SHARE_OF_BEST = 0.5
_RANKS = ("efficiency_percent", "p_mp_mW")


@dataclass(frozen=True)
class YieldRule:
    """When a cell counts as working. Without a least efficiency, the group's best sets one."""

    min_fill_factor_percent: float = MIN_FILL_FACTOR_PERCENT
    min_efficiency_percent: float | None = None

    def __post_init__(self) -> None:
        limits = {
            "fill factor": self.min_fill_factor_percent,
            "efficiency": self.min_efficiency_percent,
        }
        for what, percent in limits.items():
            if percent is not None and not 0 <= percent <= 100:
                raise UsageError(f"the least {what} is 0 to 100 %, not {percent:g}")

    def __str__(self) -> str:
        least = self.min_efficiency_percent
        power = "half the group's best PCE" if least is None else f"PCE ≥ {least:g} %"
        return f"a cell works if a scan has FF ≥ {self.min_fill_factor_percent:g} % and {power}"

    def passes(self, row: Row, best: Row | None, rank: str) -> bool:
        """Whether a scan shows a working cell. An unknown fill factor does not fail it."""
        if not row.p_mp_mW or (row.fill_factor_percent or 100) < self.min_fill_factor_percent:
            return False
        if self.min_efficiency_percent is not None:
            return (row.efficiency_percent or 0) >= self.min_efficiency_percent
        own, top = row.value(rank), best and best.value(rank)
        return not own or not top or own >= SHARE_OF_BEST * top


@dataclass(frozen=True, kw_only=True)
class Group:
    """The cells of a sample or a folder. Each cell counts once, with the median of its scans.

    `values` holds those numbers by key, and `doubtful` the keys for which half of them or more
    are in doubt. `cells` counts the cells that were measured in the light. `best` names the best
    row whose figures are in no doubt.
    """

    name: str
    curves: int
    cells: int
    working: int
    yield_percent: float | None
    median: dict[str, float | None]
    doubtful: list[str]
    best: str | None
    best_efficiency_percent: float | None
    best_p_mp_mW: float | None
    values: dict[str, list[float]] = field(repr=False)


class TableRecord(TypedDict):
    """A `Table` as JSON values. Each row, group and pair has the fields of its class."""

    by: str
    rows: list[dict[str, object]]
    groups: list[dict[str, object]]
    pairs: list[dict[str, object]]
    yield_rule: str
    notes: list[str]


@dataclass(frozen=True, repr=False, kw_only=True)
class Table(Readable):
    """Rows in the order of the curves, their groups and their pairs. `curves` go with the rows."""

    by: str
    rows: list[Row]
    groups: list[Group]
    pairs: list[Pair]
    yield_rule: YieldRule
    notes: list[str]
    curves: list[Curve] = field(compare=False)

    def __str__(self) -> str:
        from ivstation.analysis.pv.summary_text import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return (
            f"<Table of {len(self.rows)} rows, {len(self.groups)} groups, {len(self.pairs)} pairs>"
        )

    def to_dict(self) -> TableRecord:
        """The table as JSON values."""
        return {
            "by": self.by,
            "rows": [asdict(row) for row in self.rows],
            "groups": [asdict(group) for group in self.groups],
            "pairs": [asdict(pair) for pair in self.pairs],
            "yield_rule": str(self.yield_rule),
            "notes": list(self.notes),
        }


def table(
    curves: Entry | Iterable[Entry],
    by: str = "sample",
    *,
    min_fill_factor_percent: float = MIN_FILL_FACTOR_PERCENT,
    min_efficiency_percent: float | None = None,
    cell_pattern: str | None = None,
    here: str = "",
    **options: Any,
) -> Table:
    """Fit the curves and tabulate them in mA/cm², Ω cm² and %. Other options go to `fit_many`.

    Groups are `by` "sample" or "folder". A curve that states no sample takes its folder's name,
    and `here` is that name for a path without a folder. The two limits set the rule for the yield.
    `cell_pattern` is a regular expression that finds the cell's name in a file's, where the usual
    rule of `scans` does not. A lit curve that goes out and back gives a row for each way.
    """
    if by not in GROUPINGS:
        raise UsageError(f"a table is grouped by {' or '.join(GROUPINGS)}, not by {by!r}")
    rule = YieldRule(min_fill_factor_percent, min_efficiency_percent)
    pattern = checked_pattern(cell_pattern)
    entries = list(_one_way([curves] if isinstance(curves, Curve | Unreadable) else curves))
    if not entries:
        raise UsageError("a table needs at least one curve")
    results = fit_entries(entries, **options)
    whole = [*map(points_of, entries)]
    views = [*map(view_of, whole, results)]
    scans = scans_of(whole, views, pattern, here)
    members = [Member(*each, row_of(*each)) for each in zip(whole, views, scans)]
    grouped = defaultdict(list)
    for member in members:
        grouped[getattr(member.row, by) or UNNAMED].append(member)
    labels = labels_of([member.row for member in members])
    pairs, unpaired = pairs_of(members, labels)
    return Table(
        by=by,
        rows=[member.row for member in members],
        groups=[_group(name, own, rule) for name, own in grouped.items()],
        pairs=pairs,
        yield_rule=rule,
        notes=[*_notes(members, grouped, labels), *guessed_repeats(scans), *unpaired],
        curves=whole,
    )


def _one_way(entries: Iterable[Entry]) -> Iterator[Entry]:
    for entry in entries:
        if not isinstance(entry, Curve | Unreadable):
            raise UsageError(
                f"expected curves, as `ivstation.read` gives them, not {type(entry).__name__}"
            )
        legs = legs_of(entry) if isinstance(entry, Curve) else []
        yield from legs if len(legs) > 1 and merit(legs[0]).lit else [entry]


def _group(name: str, members: Sequence[Member], rule: YieldRule) -> Group:
    """A group's statistics, from its lit curves. If it has none, the dark ones give medians."""
    in_light = [each for each in members if each.row.lit or each.dead]
    scans = defaultdict(list)
    for member in in_light or members:
        scans[member.scan.device].append(member.row)
    cells = [[row for row in rows if row.lit] if in_light else rows for rows in scans.values()]
    lit = [member.row for member in in_light]
    rank = next((key for key in _RANKS if any(row.value(key) for row in lit)), _RANKS[0])
    sound = [row for row in lit if row.value(rank) and not _figures_in_doubt(row)]
    best = max(sound, key=lambda row: row.value(rank) or 0, default=None)
    working = sum(any(rule.passes(row, best, rank) for row in rows) for rows in cells)
    judged = in_light and (rule.min_efficiency_percent is None or _all_have_efficiency(lit))
    found = {key: [x for rows in cells if (x := _of_cell(rows, key))] for key in COLUMNS}
    return Group(
        name=name,
        curves=len(members),
        cells=len(cells) if in_light else 0,
        working=working,
        yield_percent=100 * working / len(cells) if judged else None,
        median={key: median(x for x, _ in own) if own else None for key, own in found.items()},
        doubtful=[key for key, own in found.items() if 2 * sum(x for _, x in own) >= len(own) > 0],
        best=best.name if best else None,
        best_efficiency_percent=best.efficiency_percent if best else None,
        best_p_mp_mW=best.p_mp_mW if best else None,
        values={key: [x for x, _ in own] for key, own in found.items()},
    )


def _figures_in_doubt(row: Row) -> bool:
    return bool({"v_oc_V", "i_sc_mA", "fill_factor_percent", "p_mp_mW"} & set(row.doubtful))


def _all_have_efficiency(rows: Sequence[Row]) -> bool:
    return all(row.efficiency_percent for row in rows if row.p_mp_mW)


def _of_cell(rows: Sequence[Row], key: str) -> tuple[float, bool] | None:
    """The median of a cell's scans, and whether it had only doubtful ones to go by."""
    known = [(x, key in row.doubtful) for row in rows if (x := row.value(key)) is not None]
    sound = [x for x, doubtful in known if not doubtful]
    return (median(sound or [x for x, _ in known]), not sound) if known else None


def _notes(
    members: Sequence[Member], grouped: dict[str, list[Member]], labels: dict[str, str]
) -> Iterator[str]:
    rows = [member.row for member in members if not member.row.empty]
    if count := sum(row.area_cm2 is None for row in rows):
        yield f"no area is known for {count} of the curves, so nothing is per cm² there"
    if count := sum(PER_CM2 in row.flags for row in rows):
        yield f"{count} of the curves are current densities with no area, so their P_mp is per cm²"
    if count := sum(row.lit and not row.irradiance_W_m2 for row in rows):
        yield f"no irradiance is known for {count} of the lit curves, so they have no efficiency"
    if any(row.cells_in_series > 1 and row.area_cm2 for row in rows):
        yield "a module's n and its values per area are those of one cell"
    for name, own in grouped.items():
        lights = [x for each in own if each.row.lit and (x := each.row.irradiance_W_m2)]
        kelvins = [x for each in own if (x := each.row.temperature_K)]
        if lights and max(lights) > 1.1 * min(lights):
            yield f"{name}: the medians mix {min(lights):.4g} to {max(lights):.4g} W/m²"
        if kelvins and max(kelvins) > min(kelvins) + 10:
            yield f"{name}: the medians mix {min(kelvins):.0f} to {max(kelvins):.0f} K"
    for member in members:
        if member.row.lit and member.scan.named_light == DARK:
            label = labels[member.row.name]
            yield f"{label}: named dark, but it delivers power, so it counts as lit"
