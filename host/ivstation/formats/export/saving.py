"""Exports as files. The suffix picks the format, and a file appears whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ivstation.analysis.gap.result import BandGapResult
from ivstation.analysis.spice_model import JointModel
from ivstation.analysis.stability import StabilityLog
from ivstation.curve import Curve
from ivstation.errors import IvstationError, UsageError
from ivstation.formats.export import joint, logs, models, tables
from ivstation.result import FitResult

if TYPE_CHECKING:
    from ivstation.analysis.pv.summary import Table
    from ivstation.analysis.trends import Trend
    from ivstation.formats.plots.axes import Framing

Target = str | os.PathLike[str]
Item = TypeVar("Item")

SUFFIXES = {  # by what `export --what` takes; tables and trends count as results
    "curves": (".csv", ".json", ".xlsx"),
    "results": (".csv", ".json", ".xlsx"),
    "spice": (".lib", ".cir", ".sub", ".mod", ".sp"),
    "pvlib": (".json",),
    "figure": (".png", ".svg", ".pdf"),
    "log": (".csv", ".json", ".xlsx"),
}
COLUMN_WIDTH_MM = 85.0


def save_curves(curves: Curve | Iterable[Curve], path: Target, *, overwrite: bool = False) -> None:
    """Write curves as .csv, .json or .xlsx. `ivstation.read` gives them back unchanged."""
    chosen = _listed(curves, Curve)
    form = check_target(path, "curves", overwrite, _names(chosen))
    _write(path, tables.CURVES_AS[form](chosen))


def save_results(
    results: FitResult | Iterable[FitResult],
    path: Target,
    curves: Curve | Iterable[Curve] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write results as .csv, .json or .xlsx. Their `curves` add the conditions and the origin."""
    chosen = _listed(results, FitResult)
    form = check_target(path, "results", overwrite, _names(chosen))
    entries = tables.result_entries(chosen, None if curves is None else _paired(curves, chosen))
    _write(path, tables.RESULTS_AS[form](entries))


def save_spice(
    results: FitResult | Iterable[FitResult],
    path: Target,
    law: models.TemperatureLaw | BandGapResult | None = None,
    name: str | None = None,
    *,
    overwrite: bool = False,
    card: bool = False,
) -> None:
    """Write `spice_library` to a file for `.include`."""
    chosen = _listed(results, FitResult)
    check_target(path, "spice", overwrite, _names(chosen))
    _write(path, models.spice_library(chosen, law, name, card=card).encode())


def save_joint(
    model: JointModel, path: Target, name: str | None = None, *, overwrite: bool = False
) -> None:
    """Write `joint_library` to a file for `.include`."""
    text = joint.joint_library(model, name)
    check_target(path, "spice", overwrite, [each.name for each in model.misses])
    _write(path, text.encode())


def save_pvlib(
    results: FitResult | Iterable[FitResult], path: Target, *, overwrite: bool = False
) -> None:
    """Write each fit's `pvlib_arguments` as .json."""
    chosen = _listed(results, FitResult)
    check_target(path, "pvlib", overwrite, _names(chosen))
    _write(path, models.pvlib_json(chosen))


def save_figure(
    results: FitResult | Iterable[FitResult],
    path: Target,
    curves: Curve | Iterable[Curve],
    *,
    width_mm: float = COLUMN_WIDTH_MM,
    overwrite: bool = False,
    shares: bool = False,
    ideality: bool = False,
    framing: "Framing | None" = None,
) -> None:
    """Draw points, fits and residuals at their printed size, as .png, .svg or .pdf.

    `shares` adds a panel of each part's share of the current, and `ideality` one of the local n.
    `framing`, a `plots.Framing`, chooses current density, the power quadrant, limits and labels.
    """
    from ivstation.formats.plots.figures import for_journal

    chosen = _listed(results, FitResult)
    form = check_target(path, "figure", overwrite, _names(chosen))
    paired = _paired(curves, chosen)
    _write(
        path,
        for_journal(
            paired, chosen, form, width_mm, shares=shares, ideality=ideality, framing=framing
        ),
    )


def save_table(table: "Table", path: Target, *, overwrite: bool = False) -> None:
    """Write what `ivstation.table` gives as .csv, .json or .xlsx. CSV holds the rows alone."""
    from ivstation.formats.export.summary import TABLE_AS

    form = check_target(path, "results", overwrite, _names(table.curves))
    _write(path, TABLE_AS[form](table))


def save_log(log: StabilityLog, path: Target, *, overwrite: bool = False) -> None:
    """Write the log of a stability run as .csv, .json or .xlsx."""
    if not isinstance(log, StabilityLog):
        raise UsageError("expected a StabilityLog, as `Archive.stability_log` gives it")
    form = check_target(path, "log", overwrite, [])
    _write(path, logs.LOG_AS[form](log))


def save_trend(trend: "Trend", path: Target, *, overwrite: bool = False) -> None:
    """Write a trend as .csv, .json or .xlsx."""
    from ivstation.formats.export.trends import TREND_AS

    _write(path, TREND_AS[check_target(path, "results", overwrite, ())](trend))


def check_target(path: Target, what: str, overwrite: bool, inputs: Iterable[Target]) -> str:
    """The format that the path names. Refuses to replace an input, or any file unasked."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES[what]:
        raise UsageError(
            f"cannot write {what} to {path}; end the name in one of {', '.join(SUFFIXES[what])}"
        )
    if os.path.exists(path):
        if any(os.path.exists(source) and os.path.samefile(source, path) for source in inputs):
            raise UsageError(f"{path} is an input, which is never replaced; choose another name")
        if not overwrite:
            raise UsageError(
                f"{path} exists; choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)"
            )
    return suffix[1:]


def _names(items: Sequence[Curve] | Sequence[FitResult]) -> list[str]:
    return [item.name for item in items]


def _listed(given: Item | Iterable[Item], kind: type[Item]) -> list[Item]:
    items = list(given) if isinstance(given, Iterable) else [given]
    if not items or not all(isinstance(item, kind) for item in items):
        raise UsageError(f"expected a {kind.__name__}, or a list of one or more")
    return items


def _paired(curves: Curve | Iterable[Curve], results: Sequence[FitResult]) -> list[Curve]:
    if isinstance(curves, Curve):  # several methods on one curve
        return [curves] * len(results)
    chosen = _listed(curves, Curve)
    if len(chosen) != len(results):
        raise UsageError(f"got {len(chosen)} curves for {len(results)} results; give one for each")
    return chosen


def _write(path: Target, data: bytes) -> None:
    partial = Path(path).with_name(f".ivstation-{secrets.token_hex(4)}.part")
    try:
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise IvstationError(f"cannot write {path}: {error.strerror}") from None
