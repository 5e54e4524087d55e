"""A device's latest curve against its own earlier curves, at the latest one's conditions."""

from collections.abc import Sequence
from operator import attrgetter
from statistics import median

from ivstation.analysis.pv.datasheet import Health
from ivstation.analysis.pv.measured import Measured, measure
from ivstation.analysis.pv.translate import (
    SPOILING_FLAGS,
    Coefficients,
    derive_coefficients,
    translate_one,
)
from ivstation.curve import Curve
from ivstation.errors import FitError, UsageError

_INHERITED_FLAGS = ("far_translation", "conditions_unknown", *SPOILING_FLAGS)
_SAME_LIGHT = 1.1  # Two I_sc further apart than this factor are not taken for the same light.


def against_history(curves: Sequence[Curve], given: Coefficients | None = None) -> Health:
    """Compare the last curve with the median figures of those before it.

    Curves with a date, or else an elapsed time, are put in that order; others keep their places.
    Missing coefficients come from the earlier curves alone, so they cannot absorb a new fault.
    """
    if len(curves) < 2:
        raise UsageError("a history takes two or more curves of one device, the oldest first")
    *earlier, latest = (measure(curves[at]) for at in order_of_time(curves))
    known = derive_coefficients(earlier, given or Coefficients())
    references = [_brought_to(latest, source, known) for source in earlier]
    usable = [r for r in references if not r.error]
    try:
        latest.need("p_mp_W")
        if not usable:
            raise FitError(f"no earlier curve can be compared: {references[-1].error}")
    except FitError as error:
        return Health(latest, {}, references, latest.flags, str(error))
    usable = [r for r in usable if set(r.flags).isdisjoint(SPOILING_FLAGS)] or usable
    usable = [r for r in usable if "far_translation" not in r.flags] or usable
    expected: dict[str, float | None] = {}
    for key in latest.figures:
        values = [value for r in usable if (value := r.figures[key])]
        expected[key] = median(values) if values else None
    doubts: list[str] = [f for f in _INHERITED_FLAGS for r in usable if f in r.flags]
    doubts += ["curves_skipped" for reference in references if reference.error]
    return Health(latest, expected, references, list(dict.fromkeys(latest.flags + doubts)))


def order_of_time(curves: Sequence[Curve]) -> list[int]:
    """The curves' places, by date or else by elapsed time. A curve with neither keeps its own."""
    time_of = attrgetter("time_s" if any(c.time_s is not None for c in curves) else "elapsed_s")
    times = {at: time for at, curve in enumerate(curves) if (time := time_of(curve)) is not None}
    dated = iter(sorted(times, key=times.__getitem__))
    return [next(dated) if at in times else at for at in range(len(curves))]


def _brought_to(latest: Measured, source: Measured, known: Coefficients) -> Measured:
    """A condition that either curve lacks is taken to be the same for both, and flagged."""
    if source.error:
        return source
    now, then = latest.curve, source.curve
    if now.per_cm2 != then.per_cm2:
        error = "one curve is per cm² and the other is the whole device's; give --area"
        return Measured(then, flags=source.flags, error=error)
    irradiances = (then.irradiance_W_m2, now.irradiance_W_m2)
    temperatures = (then.temperature_K, now.temperature_K)
    now_A, then_A = latest.figures["i_sc_A"], source.figures["i_sc_A"]
    if (
        not all(irradiances)
        and now_A
        and then_A
        and max(now_A / then_A, then_A / now_A) > _SAME_LIGHT
    ):
        error = (
            f"I_sc went from {then_A:.3g} A to {now_A:.3g} A and the irradiance is unknown, so the"
            " light may have changed; state each curve's, or give --irradiance if it was the same"
        )
        return Measured(then, flags=source.flags, error=error)
    from_W_m2, to_W_m2 = (g if g and all(irradiances) else 1000.0 for g in irradiances)
    from_K, to_K = (t if t and all(temperatures) else 298.15 for t in temperatures)
    then = then.replace(irradiance_W_m2=from_W_m2, temperature_K=from_K)
    result = translate_one(Measured(then, source.figures, source.flags), known, to_W_m2, to_K)
    result.curve = result.curve.replace(
        irradiance_W_m2=now.irradiance_W_m2, temperature_K=now.temperature_K
    )
    if not all(irradiances + temperatures):
        result.flags = [*result.flags, "conditions_unknown"]
        result.figures["efficiency"] = None
    if not result.error and result.figures["p_mp_W"] is None:
        result.error = "translated this far, the curve ends before its maximum power point"
    return result
