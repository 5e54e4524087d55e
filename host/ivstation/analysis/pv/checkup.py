"""`ivstation.health`: curves against a module, a datasheet or their own past, with verdicts."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypedDict, get_args

from ivstation.analysis.pv.catalogue import Module, find_module
from ivstation.analysis.pv.datasheet import Datasheet, Health, HealthRecord, Verdict
from ivstation.analysis.pv.device import check_health, of_one_device
from ivstation.analysis.pv.translate import Coefficients
from ivstation.analysis.pv.verdict import judged, with_uncertainty
from ivstation.curve import Curve, Entry, Unreadable
from ivstation.errors import UsageError
from ivstation.formatting import FIGURES, Readable, block, explain, per_area, quantity

COMPARED = {  # key: (symbol, unit)
    **{key: FIGURES[key] for key in ("p_mp_W", "i_sc_A", "v_oc_V", "i_mp_A", "v_mp_V")},
    "fill_factor": ("FF", ""),
}


class ModuleRecord(TypedDict):
    """A `Module` in JSON."""

    name: str
    technology: str
    cells_in_series: int
    p_mp_W: float
    gamma_percent_K: float | None


class CheckupRecord(TypedDict):
    """A `Checkup` in JSON."""

    against: str
    module: ModuleRecord | None
    tolerance_percent: float | None
    verdict: Verdict | None
    results: list[HealthRecord]


@dataclass(frozen=True)
class Checkup(Readable):
    """The comparisons, and what they were made with. With no `sheet` it was the device's past."""

    results: list[Health]
    sheet: Datasheet | None = None
    tolerance_percent: float | None = None

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict: fail, then retest, then pass. None without a tolerance."""
        found = {result.verdict for result in self.results}
        worst_first: tuple[Verdict, ...] = ("fail", "retest", "pass")
        return next((verdict for verdict in worst_first if verdict in found), None)

    @property
    def tally(self) -> str:
        """How many curves have each verdict, in words."""
        counts = Counter(result.verdict for result in self.results)
        return ", ".join(f"{counts[verdict]} {verdict}" for verdict in get_args(Verdict))

    @property
    def reference(self) -> str:
        """What the curves were compared with, in words."""
        if (sheet := self.sheet) is None:
            return "the device's earlier curves"
        rated = f"rated {quantity(float(f'{sheet.v_mp_V * sheet.i_mp_A:.4g}'), unit='W')}"
        gamma = f"γ {sheet.gamma_percent_K:g} %/K" if sheet.gamma_percent_K else "γ not given"
        if isinstance(sheet, Module):
            cells = f"{sheet.cells_in_series} cells"
            return f"{sheet.name} ({sheet.technology}, {cells}, {rated}, {gamma})"
        return f"the datasheet ({rated}, {gamma})"

    def __str__(self) -> str:
        blocks = [
            block(heading(result.measured.curve), rows)
            for result in self.results
            if (rows := health_rows(result))
        ]
        summary = [("against", self.reference)]
        if self.tolerance_percent is not None:
            summary += [("tolerance", f"{self.tolerance_percent:g} %"), ("verdicts", self.tally)]
        return "\n".join([*blocks, block("Summary", summary)])

    def to_dict(self) -> CheckupRecord:
        """As JSON values."""
        return {
            "against": "datasheet" if self.sheet else "history",
            "module": _module_record(self.sheet) if isinstance(self.sheet, Module) else None,
            "tolerance_percent": self.tolerance_percent,
            "verdict": self.verdict,
            "results": [result.to_dict() for result in self.results],
        }


def health(
    curves: Entry | Iterable[Entry],
    module: str | Datasheet | None = None,
    tolerance_percent: float | None = None,
    *,
    coefficients: Coefficients | None = None,
    progress: Callable[[int], None] | None = None,
) -> Checkup:
    """Compare each curve with a `module`: a name in the CEC database, or a `Datasheet`.

    Without one, the last curve is compared with those before it, translated by `coefficients`.
    With `tolerance_percent`, the shortfall that is allowed, each result has a verdict.
    """
    entries = [*curves] if isinstance(curves, Iterable) else [curves]
    if strays := [each for each in entries if not isinstance(each, Curve | Unreadable)]:
        kind = type(strays[0]).__name__
        raise UsageError(f"expected curves, as `ivstation.read` gives them, not {kind}")
    if not entries:
        raise UsageError("there are no curves to check")
    check_tolerance(tolerance_percent)
    sheet = find_module(module) if isinstance(module, str) else module
    if sheet and not isinstance(sheet, Module) and tolerance_percent is None:
        entries = of_one_device(entries)  # Only a survey of one type of module may mix samples.
    batches = [[entry] for entry in described(entries, sheet)] if sheet else [entries]
    results = []
    for batch in batches:
        result = with_uncertainty(check_health(batch, sheet, coefficients)[0], sheet)
        results.append(result if tolerance_percent is None else judged(result, tolerance_percent))
        if progress:
            progress(len(results))
    return Checkup(results, sheet, tolerance_percent)


def typed_reference(
    module: str | None, typed: Mapping[str, float | None]
) -> tuple[Datasheet | None, Coefficients | None]:
    """The datasheet that a user named or typed or, for a history, the coefficients.

    `typed` has isc, voc, imp, vmp, alpha, beta, gamma, rs and kappa, with None for those left out.
    """
    given = [f"--{name}" for name, value in typed.items() if value is not None]
    if module is not None:
        if given:
            raise UsageError(f"--module supplies every value; leave out {', '.join(given)}")
        return find_module(module), None
    if all(typed[name] is None for name in ("isc", "voc", "imp", "vmp", "gamma")):
        coefficients = (typed[name] for name in ("alpha", "beta", "rs", "kappa"))
        return None, Coefficients(*coefficients) if given else None
    needed = ("isc", "voc", "imp", "vmp", "alpha", "beta")
    if missing := [f"--{name}" for name in needed if typed[name] is None]:
        raise UsageError(f"the datasheet is incomplete; add {', '.join(missing)}")
    if (typed["rs"], typed["kappa"]) != (None, None):
        raise UsageError("--rs and --kappa play no part with a datasheet; leave them out")
    values = (typed[name] or 0.0 for name in needed)
    return Datasheet(*values, gamma_percent_K=typed["gamma"]), None


def check_tolerance(tolerance_percent: float | None) -> None:
    """Refuse a tolerance that is no percentage."""
    if tolerance_percent is not None and not 0 <= tolerance_percent < 100:
        raise UsageError(
            "the tolerance is the shortfall that is allowed, in percent from 0 to under 100,"
            f" not {tolerance_percent:g}"
        )


def described(entries: Sequence[Entry], sheet: Datasheet | None) -> list[Entry]:
    """The entries with the cells and the area of a module from the database."""
    if not isinstance(sheet, Module):
        return [*entries]
    return [sheet.describing(entry) if isinstance(entry, Curve) else entry for entry in entries]


def heading(curve: Curve) -> str:
    """A curve's name. That of an archived one is an id, so its sample and file go with it."""
    if not curve.is_archived:
        return curve.name or "Curve"
    known = [part for part in (curve.sample, curve.short_name) if part and part != curve.name]
    return f"{curve.name} ({', '.join(known)})" if known else curve.name


def health_rows(result: Health) -> list[tuple[str, str]]:
    """All that a comparison found, each as a label and a text."""
    rows = []
    if result.verdict:
        rows += [("verdict", f"{result.verdict}: {result.reason}"), ("next", f"{result.next_step}")]
    if result.error:
        return rows
    rows.append(("shortfall", f"{shortfall_text(result)} of the expected power"))
    for key, (symbol, unit) in COMPARED.items():
        now, then = (
            quantity(f[key], unit=unit) + per_area(unit, result.flags)
            for f in (result.measured.figures, result.expected)
        )
        change = result.change_percent[key]
        rows.append(
            (symbol, f"{now}, expected {then}" + (f" ({change:+z.1f} %)" if change else ""))
        )
    rows.append(("±", budget_text(result)))
    return rows + [("flag", explain(flag)) for flag in result.flags]


def shortfall_text(result: Health) -> str:
    """The shortfall with its standard uncertainty."""
    return f"{result.shortfall_percent:z.1f} ± {result.uncertainty_percent:.1f} %"


def budget_text(result: Health) -> str:
    """The parts of the shortfall's uncertainty, the largest first, and the sensors left out."""
    ranked = sorted(result.budget_percent.items(), key=lambda part: -part[1])
    text = ", ".join(f"{name} {part:.2f} %" for name, part in ranked)
    missing = [name for name in ("irradiance", "temperature") if name not in result.budget_percent]
    return text + f"; not stated: the accuracy of {' and '.join(missing)}" * bool(missing)


def _module_record(module: Module) -> ModuleRecord:
    return {
        "name": module.name,
        "technology": module.technology,
        "cells_in_series": module.cells_in_series,
        "p_mp_W": module.v_mp_V * module.i_mp_A,
        "gamma_percent_K": module.gamma_percent_K,
    }
