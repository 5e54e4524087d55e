"""What a report says of a set of curves: each one's fit, its quality and its verdict."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypedDict

from ivstation.analysis.batch import fit_entries, points_of
from ivstation.analysis.pv import checkup
from ivstation.analysis.pv.catalogue import find_module
from ivstation.analysis.pv.checkup import Checkup, ModuleRecord
from ivstation.analysis.pv.datasheet import Datasheet, Health, HealthRecord, Verdict
from ivstation.analysis.pv.figures import LAMP_W_M2
from ivstation.analysis.pv.history import order_of_time
from ivstation.analysis.pv.translate import Coefficients
from ivstation.analysis.pv.verdict import advice, spoiling
from ivstation.curve import Curve, Entry, Unreadable, readable
from ivstation.errors import ReadError, UsageError
from ivstation.flags import doubts
from ivstation.formatting import Readable, block
from ivstation.result import NO_FIGURES, ONE_DIODE, FitRecord, FitResult, unique

Quality = Literal["good", "check", "repeat"]

_UNLIKE = ("unlike_datasheet", "implausible_conditions")
_CHECK_FLAGS = (
    "model_mismatch",
    "figures_disagree",
    "implausible_efficiency",
    "sparse_peak",
    "sparse_v_oc",
)


class FindingRecord(TypedDict):
    """A `Finding` in JSON."""

    name: str
    sample: str | None
    time_s: float | None
    quality: Quality
    verdict: Verdict | None
    reason: str | None
    next_step: str | None
    fit: FitRecord
    health: HealthRecord | None


class SurveyRecord(TypedDict):
    """A `Survey` in JSON."""

    module: ModuleRecord | None
    tolerance_percent: float | None
    verdict: Verdict | None
    results: list[FindingRecord]


@dataclass(frozen=True)
class Finding:
    """One curve. `quality` judges the measurement, and `health` the device.

    `reason` and `next_step` go with the `outcome`.
    """

    curve: Curve
    fit: FitResult
    quality: Quality
    reason: str | None = None
    next_step: str | None = None
    health: Health | None = None
    unreadable: bool = False

    @property
    def lit(self) -> bool:
        """Whether it delivers power, or was meant to."""
        return _is_lit(self.curve, self.fit)

    @property
    def outcome(self) -> Verdict | Quality:
        """The verdict if there is one, and else the quality."""
        return (self.health and self.health.verdict) or self.quality

    def to_dict(self) -> FindingRecord:
        """As JSON values."""
        return {
            "name": self.curve.name,
            "sample": self.curve.sample,
            "time_s": self.curve.time_s,
            "quality": self.quality,
            "verdict": self.health.verdict if self.health else None,
            "reason": self.reason,
            "next_step": self.next_step,
            "fit": self.fit.to_dict(),
            "health": self.health.to_dict() if self.health else None,
        }


@dataclass(frozen=True)
class Survey(Readable):
    """A finding for each curve, and the comparisons among them."""

    results: list[Finding]
    checkup: Checkup

    @property
    def tally(self) -> str:
        """How many curves have each quality, in words."""
        counts = Counter(finding.quality for finding in self.results)
        to_check = f", {counts['check']} to check" * bool(counts["check"])
        return f"{counts['good']} good{to_check}, {counts['repeat']} to repeat"

    def __str__(self) -> str:
        rows = [("curves", self.tally)]
        rows += [("against", self.checkup.reference)] * bool(self.checkup.results)
        rows += [("verdicts", self.checkup.tally)] * bool(self.checkup.verdict)
        rows += [
            (finding.outcome, f"{short_label(finding.curve)}: {finding.reason}")
            for finding in self.results
            if finding.outcome not in ("good", "pass")
        ]
        return block("Report", rows)

    def to_dict(self) -> SurveyRecord:
        """As JSON values."""
        return {
            "module": self.checkup.to_dict()["module"],
            "tolerance_percent": self.checkup.tolerance_percent,
            "verdict": self.checkup.verdict,
            "results": [finding.to_dict() for finding in self.results],
        }


def survey(
    curves: Entry | Iterable[Entry],
    module: str | Datasheet | None = None,
    tolerance_percent: float | None = None,
    *,
    coefficients: Coefficients | None = None,
    circuit: str = ONE_DIODE,
    progress: Callable[[int], None] | None = None,
) -> Survey:
    """Fit every curve, and compare the lit ones with a `module` as `health` does.

    With a tolerance or coefficients but no module, each sample's last lit curve is compared with
    its earlier ones.
    """
    checkup.check_tolerance(tolerance_percent)
    sheet = find_module(module) if isinstance(module, str) else module
    entries = checkup.described([*curves] if isinstance(curves, Iterable) else [curves], sheet)
    fits = fit_entries(entries, circuit=circuit, progress=progress)
    lit = {
        at: entry
        for at, (entry, fit) in enumerate(zip(entries, fits))
        if isinstance(entry, Curve) and _is_lit(entry, fit)
    }
    if sheet:
        groups = [[at] for at in lit]
    else:
        groups = _histories(lit) if coefficients or tolerance_percent is not None else []
    if tolerance_percent is not None and not groups:
        raise UsageError(
            "a tolerance needs lit curves, and a module, a datasheet or earlier curves of the"
            " same sample to compare them with"
        )
    compared = {
        group[-1]: checkup.health(
            [lit[at] for at in group], sheet, tolerance_percent, coefficients=coefficients
        ).results[0]
        for group in groups
    }
    findings = [_finding(*pair, compared.get(at)) for at, pair in enumerate(zip(entries, fits))]
    return Survey(findings, Checkup([*compared.values()], sheet, tolerance_percent))


def short_label(curve: Curve) -> str:
    """A curve's sample, if it has one, and its short name."""
    return f"{curve.sample}: {curve.short_name}" if curve.sample else curve.short_name


def on_day(entries: Sequence[Entry], day: date) -> list[Entry]:
    """The curves measured on a day of this computer's time zone, and the unreadable files."""
    if not any(_day_of(curve) == day for curve in readable(entries)):
        days = sorted({str(found) for curve in readable(entries) if (found := _day_of(curve))})
        known = f"the latest days: {', '.join(days[-5:])}" if days else "none states its time"
        raise ReadError(f"no curve was measured on {day}; {known}")
    return [entry for entry in entries if isinstance(entry, Unreadable) or _day_of(entry) == day]


def _day_of(curve: Curve) -> date | None:
    return None if curve.time_s is None else date.fromtimestamp(curve.time_s)


def _histories(lit: dict[int, Curve]) -> list[list[int]]:
    """The places of each sample's curves, the latest last, if it has two or more."""
    by_sample = defaultdict(list)
    for at, curve in lit.items():
        by_sample[curve.sample].append(at)
    groups = [
        [places[n] for n in order_of_time([lit[at] for at in places])]
        for places in by_sample.values()
    ]
    return [group for group in groups if len(group) > 1]


def _is_lit(curve: Curve, fit: FitResult) -> bool:
    return fit.figures != NO_FIGURES or (curve.irradiance_W_m2 or 0) >= LAMP_W_M2


def _finding(entry: Entry, fit: FitResult, health: Health | None) -> Finding:
    if isinstance(entry, Unreadable):
        return Finding(points_of(entry), fit, "repeat", entry.error, unreadable=True)
    quality, reason, next_step = _quality(entry, fit)
    if health and quality != "repeat" and (unlike := [f for f in _UNLIKE if f in health.flags]):
        quality, (reason, next_step) = "check", advice(unlike)
    if health and health.verdict:
        reason, next_step = health.reason, health.next_step
    return Finding(entry, fit, quality, reason, next_step, health)


def _quality(curve: Curve, fit: FitResult) -> tuple[Quality, str | None, str | None]:
    if spoiled := unique([*spoiling(fit.flags), *doubts(curve.flags)]):
        return "repeat", *advice(spoiled)
    if _is_lit(curve, fit) and not fit.figures.fill_factor:
        return "repeat", *advice(["no_figures"])
    if not fit.ok:
        quality: Quality = "check" if fit.figures.fill_factor else "repeat"
        return quality, f"no diode fits the points ({fit.error})", "look at the curve"
    # A dark curve's result is n, while a lit one's figures hold whatever the number of cells.
    checked = _CHECK_FLAGS if _is_lit(curve, fit) else (*_CHECK_FLAGS, "implausible_n")
    if suspect := [flag for flag in fit.flags if flag in checked]:
        reason, next_step = advice(suspect)
        return (
            "check",
            reason,
            "look at the residuals" if "model_mismatch" in suspect else next_step,
        )
    return "good", None, None
