"""A table, a trend, a verdict and a report: what each takes, and how a page shows its answer.

The numbers and their words come from the analyses. A question only arranges them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NotRequired, TypedDict

from fastapi import Query

from ivstation.analysis import trends
from ivstation.analysis.pv import checkup, summary, summary_text
from ivstation.analysis.pv.datasheet import Datasheet, Health
from ivstation.analysis.pv.table_rows import labels_of
from ivstation.analysis.pv.translate import Coefficients
from ivstation.analysis.survey import on_day, short_label, survey
from ivstation.curve import Curve, Entry, Unreadable, readable
from ivstation.errors import UsageError
from ivstation.flags import doubts, lookup
from ivstation.formats.export.summary import TABLE_AS
from ivstation.formats.export.trends import TREND_AS
from ivstation.formats.files import loading
from ivstation.formatting import explain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_NAMED = 5  # of the curves that share a warning
MAX_HEALTH_PLOTS = 6
MAX_BOXES = 60

Tone = Literal["", "good", "warn", "bad"]
Text = Annotated[str, Query(max_length=200)]

_TONES: dict[str | None, Tone] = {
    **dict.fromkeys(("pass", "good"), "good"),
    **dict.fromkeys(("retest", "repeat", "check"), "warn"),
    "fail": "bad",
    None: "",
}


class Cell(TypedDict):
    """Text on a page. `curve` is the name of the curve that it stands for: an id, in an archive."""

    text: str
    tone: NotRequired[Tone]
    curve: NotRequired[str]


@dataclass(frozen=True)
class Grid:
    """A table of text. Without headings, each line is a label and its value."""

    title: str
    headings: Sequence[str]
    lines: Sequence[Sequence[str | Cell]]
    folded: bool = False
    wrapped: bool = False  # it holds sentences, so a phone shows each line as a paragraph


@dataclass(frozen=True)
class Plot:
    """A figure, drawn only if it is asked for."""

    title: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class Reply:
    """An answer in all its forms. `record` is the JSON of the command of the same name."""

    record: Mapping[str, object]
    notices: Sequence[Cell] = ()
    grids: Sequence[Grid] = ()
    remarks: Sequence[str] = ()
    plots: Mapping[str, Plot] = field(default_factory=dict)
    files: Mapping[str, Callable[[], bytes]] = field(default_factory=dict)  # by format


@dataclass(frozen=True)
class TableQuestion:
    """One row a curve, with groups and pairs."""

    MAX_CURVES: ClassVar = 1000

    by: str = "sample"
    min_fill_factor: float = summary.MIN_FILL_FACTOR_PERCENT
    min_efficiency: float | None = None
    density: bool = False
    quadrant: bool = False
    x_min: float | None = None
    x_max: float | None = None
    y_min: float | None = None
    y_max: float | None = None

    def reply(self, entries: Sequence[Entry]) -> Reply:
        from ivstation.formats import plots

        framing = plots.Framing(
            density=self.density,
            quadrant=self.quadrant,
            x_limits=(self.x_min, self.x_max),
            y_limits=(self.y_min, self.y_max),
        )
        table = summary.table(
            entries,
            self.by,
            min_fill_factor_percent=self.min_fill_factor,
            min_efficiency_percent=self.min_efficiency,
        )
        names = {label: name for name, label in labels_of(table.rows).items()}
        grids = [_table_grid(section, names) for section in summary_text.sections(table)]
        unfitted = [(row.label, row.error) for row in table.rows if row.error]
        return Reply(
            table.to_dict(),
            _by_cause([*unfitted, *_assumptions(entries)]),
            [*grids, _flags_grid(table)] if any(row.flags for row in table.rows) else grids,
            [*summary_text.remarks(table)],
            {
                "boxes": Plot("Box plots", partial(_box_plots, table)),
                "curves": Plot("I-V curves", partial(plots.curves_figure, table.curves, framing)),
            },
            {form: partial(TABLE_AS[form], table) for form in ("csv", "xlsx")},
        )


def _box_plots(table: summary.Table) -> "Figure":
    from ivstation.formats.plots import table_figure

    if len(table.groups) > MAX_BOXES:
        raise UsageError(
            f"there are {len(table.groups)} groups, and box plots here take {MAX_BOXES};"
            " choose fewer curves, or use the command line"
        )
    return table_figure(table)


def _flags_grid(table: summary.Table) -> Grid:
    flagged = _concerned((row.label, code) for row in table.rows for code in row.flags)
    lines = [[code, f"{names}: {lookup(code).text}"] for code, names in flagged.items()]
    return Grid("What the flags mean", [], lines, folded=True)


def _table_grid(section: summary_text.Section, names: Mapping[str, str]) -> Grid:
    units = section.units or [""] * len(section.headings)
    headings = [f"{text} ({unit})" if unit else text for text, unit in zip(section.headings, units)]
    lines = [
        [
            Cell(text=text, curve=names[text]) if at < section.names and text in names else text
            for at, text in enumerate(line)
        ]
        for line in section.lines
    ]
    return Grid(section.title, headings, lines)


@dataclass(frozen=True)
class TrendQuestion:
    """How the figures move with time, irradiance or temperature."""

    MAX_CURVES: ClassVar = 1000

    against: str = ""

    def reply(self, sources: Sequence[trends.Source]) -> Reply:
        from ivstation.formats.plots.trends import trend_figure

        trend = trends.trend(sources, self.against or None)
        curves = [source for source in sources if isinstance(source, Curve)]
        short = {curve.name: curve.short_name for curve in curves}
        left_out = [(short.get(name, name), f"left out: {why}") for name, why in trend.left_out]
        grids = []
        for series in sorted(trend.series, key=lambda series: not series.main):
            title = f"{len(series.readings)} points against {trend.against}"
            title = f"{series.label}: {title}" if series.label else title
            grids.append(Grid(title, [], [*series.rows()], folded=not series.main))
        return Reply(
            trend.to_dict(),
            [*map(warning, trend.warnings), *_by_cause([*left_out, *_assumptions(curves)])],
            grids,
            plots={"trend": Plot(f"Against {trend.against}", partial(trend_figure, trend))},
            files={form: partial(TREND_AS[form], trend) for form in ("csv", "xlsx")},
        )


@dataclass(frozen=True)
class _Comparison:
    """What curves are compared with: a module, a datasheet or, with neither, their own past."""

    MAX_CURVES: ClassVar = 200

    module: Text = ""
    tolerance: float | None = None
    isc: float | None = None
    voc: float | None = None
    imp: float | None = None
    vmp: float | None = None
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    rs: float | None = None
    kappa: float | None = None
    accuracy: Text = ""

    def reference(self) -> tuple[Datasheet | None, Coefficients | None]:
        names = ("isc", "voc", "imp", "vmp", "alpha", "beta", "gamma", "rs", "kappa")
        typed = {name: getattr(self, name) for name in names}
        return checkup.typed_reference(self.module.strip() or None, typed)

    def with_accuracy(self, entries: Sequence[Entry]) -> list[Entry]:
        given = loading.conditions(None, None, None, accuracy=self.accuracy.split())
        return [loading.under(each, given) if isinstance(each, Curve) else each for each in entries]


@dataclass(frozen=True)
class HealthQuestion(_Comparison):
    """The shortfall of each curve and, with a tolerance, its verdict."""

    def reply(self, entries: Sequence[Entry]) -> Reply:
        from ivstation.formats.plots.studies import health_figure

        sheet, coefficients = self.reference()
        entries = self.with_accuracy(entries)
        found = checkup.health(entries, sheet, self.tolerance, coefficients=coefficients)
        compared = [result for result in found.results if not result.error]
        worst = sorted(compared, key=lambda result: -(result.shortfall_percent or 0))
        earlier = [each for result in found.results for each in result.references if each.error]
        left_out = [(each.curve.short_name, f"left out: {each.error}") for each in earlier]
        headings = ["Curve", "Verdict", "Shortfall", "Reason", "Next step"]
        lines = [*map(_health_line, found.results)]
        filled = [at for at in range(len(headings)) if any(line[at] for line in lines)]
        lines = [[line[at] for at in filled] for line in lines]
        overview = Grid("Curves", [headings[at] for at in filled], lines, wrapped=True)
        details = [
            Grid(short_label(each.measured.curve), [], checkup.health_rows(each), len(compared) > 1)
            for each in compared
        ]
        title = "Measured and expected"
        title += f": the {MAX_HEALTH_PLOTS} largest shortfalls" * (len(worst) > MAX_HEALTH_PLOTS)
        plot = Plot(title, partial(health_figure, worst[:MAX_HEALTH_PLOTS]))
        return Reply(
            found.to_dict(),
            [_outcome(found), *_by_cause([*left_out, *_assumptions(entries)])],
            [overview, *details],
            plots={"health": plot} if worst else {},
        )


def _health_line(result: Health) -> list[str | Cell]:
    curve = result.measured.curve
    return [
        Cell(text=short_label(curve), curve=curve.name),
        Cell(text=result.verdict, tone=_TONES[result.verdict]) if result.verdict else "",
        "" if result.error else checkup.shortfall_text(result),
        result.reason or result.error or "; ".join(map(explain, doubts(result.flags))),
        result.next_step or "",
    ]


def _outcome(found: checkup.Checkup) -> Cell:
    text = f"{found.tally}, against" if found.verdict else "Compared with"
    return Cell(text=f"{text} {found.reference}.", tone=_TONES[found.verdict])


@dataclass(frozen=True)
class ReportQuestion(_Comparison):
    """One self-contained page."""

    title: Text = ""
    day: date | None = None

    def reply(self, entries: Sequence[Entry]) -> Reply:
        from ivstation.formats.report.devices import DEFAULT_TITLE, survey_page

        sheet, coefficients = self.reference()
        notices = []
        if self.day:
            if undated := sum(curve.time_s is None for curve in readable(entries)):
                notices.append(warning(f"curves left out because their time is unknown: {undated}"))
            entries = on_day(entries, self.day)
        if all(isinstance(entry, Unreadable) for entry in entries):
            raise UsageError("no file could be read, so there is no curve to report on")
        entries = self.with_accuracy(entries)
        found = survey(entries, sheet, self.tolerance, coefficients=coefficients)
        notices.append(Cell(text=f"Measurements: {found.tally}."))
        if found.checkup.results:
            notices.append(_outcome(found.checkup))
        attention: list[list[str | Cell]] = [
            [
                Cell(text=short_label(each.curve), curve=each.curve.name),
                Cell(text=each.outcome, tone=_TONES[each.outcome]),
                each.reason or "",
                each.next_step or "",
            ]
            for each in found.results
            if _TONES[each.outcome] != "good"
        ]
        headings = ["Curve", "Outcome", "Reason", "Next step"]
        grid = Grid("Needs attention", headings, attention, wrapped=True)
        title = self.title.strip() or DEFAULT_TITLE
        return Reply(
            found.to_dict(),
            [*notices, *_by_cause(_assumptions(entries))],
            [grid] if attention else [],
            files={"html": lambda: survey_page(found, title=title).encode(errors="replace")},
        )


def warning(text: str) -> Cell:
    return Cell(text=f"Warning: {text}.", tone="warn")


def _assumptions(entries: Sequence[Entry]) -> list[tuple[str, str]]:
    """What the reader had to assume, each with its curve's name."""
    return [(curve.short_name, text) for curve in readable(entries) for text in curve.warnings]


def _by_cause(problems: Iterable[tuple[str, str]]) -> list[Cell]:
    """One warning for each cause, with the names of the curves that it concerns."""
    concerned = _concerned(problems)
    return [Cell(text=f"{names}: {cause}.", tone="warn") for cause, names in concerned.items()]


def _concerned(problems: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From pairs of a name and a cause, the first names under each cause."""
    names_of = defaultdict(list)
    for name, cause in problems:
        names_of[cause].append(name)
    return {
        cause: ", ".join(names[:MAX_NAMED])
        + f" and {len(names) - MAX_NAMED} more" * (len(names) > MAX_NAMED)
        for cause, names in names_of.items()
    }
