"""What the reader says about a curve's area: that it has none, or one that cannot be right."""

import numpy as np

from ivstation.curve import NO_AREA, PER_CM2, AreaDoubt, Curve

ONE_SUN_W_M2 = 1000.0
# The whole AM1.5G spectrum holds about 69 mA/cm² of photons. Lamps may be richer in the infrared.
MAX_ONE_SUN_A_CM2 = 0.08
MAX_EFFICIENCY = 0.5
_LIT = 0.3  # the share of its first current that a lit curve keeps to half of V_oc, at least


def per_cm2(curve: Curve) -> Curve:
    """Mark a curve whose currents are densities in A/cm², of a device whose area is unknown."""
    warnings, flags = (*curve.warnings, NO_AREA), (*curve.flags, PER_CM2)
    return curve.replace(area_cm2=1.0, warnings=warnings, flags=flags)


def doubted(curve: Curve) -> Curve:
    """The curve with a warning if no cell of its area delivers so much, and else without one."""
    if curve.per_cm2:
        return curve
    warnings = [warning for warning in curve.warnings if not isinstance(warning, AreaDoubt)]
    if curve.area_cm2 and (excess := _excess(curve, curve.area_cm2)):
        warnings.append(
            AreaDoubt(
                f"the area of {curve.area_cm2:g} cm² may be a placeholder: it implies {excess}; "
                "give the true --area, or check --irradiance and --current-unit"
            )
        )
    kept = tuple(dict.fromkeys(warnings))
    return curve if kept == curve.warnings else curve.replace(warnings=kept)


def _excess(curve: Curve, area_cm2: float) -> str | None:
    """What is impossible about the curve. Unstated light is taken for one sun."""
    points = curve.finite()
    delivering = (points.voltage_V > 0) & (points.current_A < 0)
    if delivering.sum() < 3 or curve.irradiance_W_m2 == 0:
        return None
    order = np.argsort(points.voltage_V[delivering])
    voltage_V, current_A = points.voltage_V[delivering][order], -points.current_A[delivering][order]
    i_sc_A = float(np.median(current_A[:3]))
    if np.interp(voltage_V[-1] / 2, voltage_V, current_A) < _LIT * i_sc_A:
        return None
    irradiance_W_m2 = curve.irradiance_W_m2 or ONE_SUN_W_M2
    light = f"at {irradiance_W_m2:g} W/m²" if curve.irradiance_W_m2 else "if the light was one sun"
    efficiency = float(np.sort(voltage_V * current_A)[-2]) / (1e-4 * area_cm2 * irradiance_W_m2)
    if efficiency > MAX_EFFICIENCY:
        return f"an efficiency of {100 * efficiency:,.0f} % {light}"
    density_A_cm2 = i_sc_A * curve.cells_in_series / area_cm2
    if density_A_cm2 > MAX_ONE_SUN_A_CM2 * irradiance_W_m2 / ONE_SUN_W_M2:
        return f"{1e3 * density_A_cm2:.4g} mA/cm², more than there are photons {light}"
    return None
