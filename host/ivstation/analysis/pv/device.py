"""Translate or check the curves of one device. An unreadable file keeps its place, as a failure."""

from collections.abc import Sequence
from dataclasses import replace

from ivstation.analysis.batch import in_order, points_of
from ivstation.analysis.pv.datasheet import Datasheet, Health, against_datasheet
from ivstation.analysis.pv.history import against_history
from ivstation.analysis.pv.measured import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_K, Measured, measure
from ivstation.analysis.pv.translate import Coefficients, Translation, translate_curves
from ivstation.curve import Curve, Entry, Unreadable, readable, sample_names
from ivstation.errors import UsageError


def of_one_device(entries: Sequence[Entry]) -> list[Entry]:
    """The archive's curves, which must be of one sample, and then the files as the newer ones."""
    archived = [entry for entry in entries if _is_archived(entry)]
    samples = {curve.meta.get("sample") for curve in readable(archived)}
    if len(samples) > 1:
        names = sample_names(samples)
        raise UsageError(f"the curves are of several samples; pick one with --sample: {names}")
    return archived + [entry for entry in entries if not _is_archived(entry)]


def translate_device(
    entries: Sequence[Entry],
    given: Coefficients | None = None,
    irradiance_W_m2: float = STC_IRRADIANCE_W_M2,
    temperature_K: float = STC_TEMPERATURE_K,
) -> Translation:
    """As `translate_curves`, with one result for each entry."""
    entries = of_one_device(entries)
    found = translate_curves(readable(entries), given, irradiance_W_m2, temperature_K)
    return replace(
        found,
        results=in_order(entries, found.results, _unmeasured),
        sources=in_order(entries, found.sources, _unmeasured),
    )


def check_health(
    entries: Sequence[Entry], sheet: Datasheet | None = None, given: Coefficients | None = None
) -> list[Health]:
    """Compare each entry with a datasheet or, without one, the last with those before it."""
    entries = of_one_device(entries)
    if sheet:
        results = (against_datasheet(curve, sheet) for curve in readable(entries))
        return in_order(entries, results, _unchecked)
    if len(entries) < 2:
        raise UsageError(
            "nothing to compare with; name earlier curves first, or give --module, or the "
            "datasheet's --isc, --voc, --imp, --vmp, --alpha and --beta"
        )
    *earlier, last = entries
    return [_history(earlier, last, given)]


def _history(earlier: Sequence[Entry], last: Entry, given: Coefficients | None) -> Health:
    curves = readable(earlier)
    skipped = [_unmeasured(entry) for entry in earlier if isinstance(entry, Unreadable)]
    if isinstance(last, Unreadable):
        return replace(_unchecked(last), references=skipped)
    if not curves:
        latest = measure(last)
        error = latest.error or f"no earlier curve can be compared: {skipped[-1].error}"
        return Health(latest, {}, skipped, latest.flags, error)
    health = against_history([*curves, last], given)
    references, flags = in_order(earlier, health.references, _unmeasured), health.flags
    if skipped and not health.error and "curves_skipped" not in flags:
        flags = [*flags, "curves_skipped"]
    return replace(health, references=references, flags=flags)


def _is_archived(entry: Entry) -> bool:
    return isinstance(entry, Curve) and entry.is_archived


def _unmeasured(file: Unreadable) -> Measured:
    return Measured(points_of(file), error=file.error)


def _unchecked(file: Unreadable) -> Health:
    return Health(_unmeasured(file), error=file.error)
