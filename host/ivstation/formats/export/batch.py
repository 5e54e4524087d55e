"""Exporting a batch in which some curves failed: what each kind of file keeps of them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ivstation.curve import Curve, Entry, readable
from ivstation.errors import IvstationError, UsageError
from ivstation.formats.export import models, saving
from ivstation.formats.export.models import TemperatureLaw
from ivstation.formats.files import write
from ivstation.result import Figures, FitResult

if TYPE_CHECKING:
    from ivstation.analysis.pv.translate import Translation
    from ivstation.formats.plots.axes import Framing


def kind_of_export(out: Path, what: str | None = None) -> str:
    """The kind that was asked for, or else the first that suits the file's suffix."""
    if what is None:
        for kind, suffixes in saving.SUFFIXES.items():
            if out.suffix.lower() in suffixes:
                return kind
        known = dict.fromkeys(suffix for each in saving.SUFFIXES.values() for suffix in each)
        raise UsageError(f"cannot write {out}; end the name in one of {', '.join(known)}")
    if what not in saving.SUFFIXES:
        raise UsageError(f"--what takes one of {', '.join(saving.SUFFIXES)}, not {what!r}")
    return what


def save_readable(entries: Sequence[Entry], out: Path, *, overwrite: bool = False) -> int:
    """Write the curves that could be read, and count them."""
    curves = readable(entries)
    if not curves:
        raise IvstationError(f"no curve could be read, so {out} was not written")
    saving.save_curves(curves, out, overwrite=overwrite)
    return len(curves)


def expressible(
    what: str, results: Sequence[FitResult], card: bool = False
) -> tuple[list[FitResult], list[str]]:
    """The results that the kind `what` can hold, and for each other one the reason why not."""
    kept, reasons = [], []
    for result in results:
        try:
            if result.ok and what == "pvlib":
                models.pvlib_arguments(result)
            elif result.ok and what == "spice":
                models.spice_library(result, card=card)
        except UsageError as error:
            reasons.append(str(error))
        else:
            kept.append(result)
    return kept, reasons


def save_fits(
    what: str,
    out: Path,
    curves: Sequence[Curve],
    results: Sequence[FitResult],
    law: TemperatureLaw | None = None,
    name: str | None = None,
    width_mm: float = saving.COLUMN_WIDTH_MM,
    *,
    overwrite: bool = False,
    card: bool = False,
    shares: bool = False,
    ideality: bool = False,
    framing: "Framing | None" = None,
) -> int:
    """Write fits as the kind `what`, and count the curves. Only a table keeps every failure.

    A fit that the kind cannot express raises a `UsageError`; `expressible` sorts those out.
    """
    if what == "results":
        saving.save_results(results, out, curves, overwrite=overwrite)
        return len(results)
    fitted = [result for result in results if result.ok]
    if what == "figure" and (fitted or any(result.figures != Figures() for result in results)):
        saving.save_figure(
            results,
            out,
            curves,
            width_mm=width_mm,
            overwrite=overwrite,
            shares=shares,
            ideality=ideality,
            framing=framing,
        )
        return sum(len(curve) > 0 for curve in curves)
    if not fitted:
        raise IvstationError(f"no curve could be fitted, so {out} was not written")
    if what == "pvlib":
        saving.save_pvlib(fitted, out, overwrite=overwrite)
    else:
        saving.save_spice(fitted, out, law, name, overwrite=overwrite, card=card)
    return len(fitted)


def save_translated(translation: "Translation", folder: Path) -> None:
    """Write each translated curve to a new file. A name that is taken gets a number."""
    folder.mkdir(parents=True, exist_ok=True)
    for result in translation.results:
        if result.error:
            continue
        stem = re.sub(r"[^\w-]+", "_", Path(result.curve.name).stem)[:100] + "-translated"
        path, number = folder / f"{stem}.csv", 1
        while path.exists():
            number += 1
            path = folder / f"{stem}-{number}.csv"
        write(result.curve, path)
