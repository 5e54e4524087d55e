"""Bring curves to our sign convention, and say what was changed."""

import numpy as np

from ivstation.analysis.prepare.magnitudes import restore_signs
from ivstation.analysis.prepare.orientation import CURRENT_FLIPPED, VOLTAGE_FLIPPED, orient_many
from ivstation.curve import Curve

SIGNS = {  # the factors of the voltage and of the current
    "load": (1, 1),
    "generator": (1, -1),
    "reversed": (-1, -1),
    "reversed-generator": (-1, 1),
}
_CHANGES = {
    (1, 1): "kept: current is positive into the anode",
    (1, -1): "negated the current, as the file counts delivered current as positive",
    (-1, -1): "negated the voltage and the current, as the leads were reversed",
    (-1, 1): "negated the voltage, as the leads were reversed and delivered current is positive",
}


def settle(curves: list[Curve], sign: str | None) -> list[Curve]:
    """The curves in our convention: as `sign` says, or else as their shapes do."""
    if sign is not None:
        return [_turned(curve, SIGNS[sign], ()) for curve in curves]
    curves = [signed(curve) for curve in curves]
    return [_by_shape(curve, seen.flags) for curve, seen in zip(curves, orient_many(curves))]


def signed(curve: Curve) -> Curve:
    """The curve with the signs that it lost, if it was saved as magnitudes."""
    restored = restore_signs(curve)
    if restored is None:
        return curve
    whole, zero_V = restored
    change = f"negated the currents below {zero_V:.3g} V, as the file holds their magnitudes"
    return whole.replace(
        warnings=(*curve.warnings, f"{change}; --sign load keeps the signs"),
        reading=(*curve.reading, f"magnitudes: {change}"),
    )


def _by_shape(curve: Curve, flags: tuple[str, ...]) -> Curve:
    factors = (-1 if VOLTAGE_FLIPPED in flags else 1, -1 if CURRENT_FLIPPED in flags else 1)
    if factors != (1, 1):
        return _turned(curve, factors, (f"{_CHANGES[factors]}; --sign load keeps the signs",))
    current_A = curve.current_A
    if current_A.min() > 0 and np.ptp(current_A) < 0.2 * current_A.max():
        note = "the current is too flat to show its sign convention; kept it (see --sign)"
        return _turned(curve, factors, (note,))
    return _turned(curve, factors, ())


def _turned(curve: Curve, factors: tuple[int, int], warnings: tuple[str, ...]) -> Curve:
    return curve.replace(
        voltage_V=factors[0] * curve.voltage_V + 0.0,
        current_A=factors[1] * curve.current_A + 0.0,
        warnings=(*curve.warnings, *warnings),
        reading=(*curve.reading, f"signs: {_CHANGES[factors]}"),
    )
