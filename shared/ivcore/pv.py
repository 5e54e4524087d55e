"""A lit curve's figures of merit, from local fits to its points. No diode fit is needed."""

from math import exp, log

from ivcore.lit import drop_spikes, has_steps, is_convex, plateau, signs, turn
from ivcore.points import Points, Unfittable, finish, load
from ivcore.regression import LeastSquares

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

KEYS = ("i_sc_A", "v_oc_V", "p_mp_W", "v_mp_V", "i_mp_A", "fill_factor", "efficiency")

_MAX_ROWS = 10  # of a local fit; more points are averaged in groups
_NEAR = 0.005  # a sweep that ends this close to an axis has reached it
_SPIKE_GAIN = 25.0  # a point is left out if that divides the sum of squares by this
_SPIKE_FLOOR = 0.003  # and if it is wrong by this share of the figure
_SHARP_KNEE = 0.99  # the cubic cannot follow a knee if it passes this far below the best point
_SPARSE_V, _SPARSE_I = 0.08, 0.05  # of V_oc and I_sc: a gap that leaves V_oc over 1 % in doubt
_PEAK_SHARE = 0.95  # of the largest power: the points that locate the maximum


def figures(
    voltage_V: "Any",
    current_A: "Any",
    area_cm2: "float | None" = None,
    irradiance_W_m2: "float | None" = None,
) -> dict:
    """The figures named in KEYS, positive or None if unknown, with "flags" and "reason".

    Current is positive into the anode; other signs are recognised and flagged. Efficiency is a
    fraction. "reason" is None unless there are no figures at all. Never raises for bad points.
    """
    return finish(figure_steps(voltage_V, current_A, area_cm2, irradiance_W_m2))


def figure_steps(
    voltage_V: "Any",
    current_A: "Any",
    area_cm2: "float | None" = None,
    irradiance_W_m2: "float | None" = None,
) -> "Generator[None, None, dict]":
    """`figures` as a generator that pauses every few points, and returns the same dict."""
    flags: list = []
    result: dict = {key: None for key in KEYS}
    result.update(flags=flags, reason=None)
    try:
        points = yield from load(voltage_V, current_A, 0.0, 0.0, 0.0, flags)
        lit, v_sign, i_sign = signs(points)
        if not lit:
            flags.append("not_lit")
            raise Unfittable("The device delivers no power: check the light and the contacts.")
        turn(points, v_sign, i_sign, flags)
        result.update((yield from _measure(points, flags)))
    except Unfittable as error:
        result["reason"] = error.args[0]
    except (ArithmeticError, ValueError, TypeError, LookupError):
        result["reason"] = "The points do not form an I-V curve: plot them."
    if result["p_mp_W"] and (area_cm2 or 0) > 0 and (irradiance_W_m2 or 0) > 0:
        result["efficiency"] = result["p_mp_W"] / (1e-4 * (area_cm2 or 0) * (irradiance_W_m2 or 0))
    return result


def _measure(points: Points, flags: list) -> "Generator[None, None, dict]":
    if (yield from drop_spikes(points)):
        flags.append("outliers")
    if (yield from has_steps(points)):
        flags.append("steps")
    v, i, volt, amp = points.v, points.i, points.unit_V, points.unit_A
    peak = max(range(points.count), key=lambda n: -v[n] * i[n] if v[n] > 0 else 0.0)
    i_sc = yield from _short_circuit(points, peak)
    level = i_sc or plateau(points)
    v_oc = yield from _open_circuit(points, peak, level)
    found: dict = {"i_sc_A": i_sc and i_sc * amp, "v_oc_V": v_oc and v_oc * volt}
    guessed = []
    if i_sc and v[0] > _NEAR * v[peak]:
        guessed.append("i_sc_A")
    if v_oc and i[points.count - 1] < -_NEAR * level:
        guessed.append("v_oc_V")
    elif v_oc and _jumps_zero(points, peak, _SPARSE_V * v_oc, _SPARSE_I * level):
        flags.append("sparse_v_oc")
    if 0 < peak < points.count - 1:
        v_mp, i_mp = yield from _maximum_power(points, peak, level)
        found.update(v_mp_V=v_mp * volt, i_mp_A=i_mp * amp, p_mp_W=v_mp * volt * i_mp * amp)
        if i_sc and v_oc:
            found["fill_factor"] = v_mp * i_mp / (i_sc * v_oc)
            if guessed:
                guessed.append("fill_factor")
    flags.extend("extrapolated:" + key for key in guessed)
    flags.extend("undetermined:" + key for key in KEYS[:3] if not found.get(key))
    return found


def _short_circuit(points: Points, peak: int) -> "Generator[None, None, float | None]":
    """A line through the points near 0 V. None if the sweep starts at the knee."""
    v, i = points.v, points.i
    if v[0] > 0.8 * v[peak]:
        return None
    reach = max(v[0], 0.0) + 0.2 * v[peak]
    first, last = _window(points, lambda n: abs(v[n]), reach, 4)
    while last - first > 1 and v[last] > max(reach, 0.7 * v[peak]):
        last -= 1
    rows = [[1.0, x, y] for x, y in _groups(points, first, last)]
    i_sc = -(yield from _trimmed_fit(rows, -i[peak]))[0]
    return i_sc if i_sc > 0 and i[first] < 0 else None


def _open_circuit(points: Points, peak: int, i_sc: float) -> "Generator[None, None, float | None]":
    """V = V_oc + a I + b ln(1 + I / I_sc) near I = 0. None if the sweep ends before the knee."""
    v, i = points.v, points.i
    top = i[points.count - 1]
    if top < -0.7 * i_sc:
        return None
    reach = max(-top, 0.0) + 0.3 * i_sc
    first, last = _window(points, lambda n: abs(i[n]) if n >= peak else 9.0, reach, 6)
    pairs = [(x, y / i_sc) for x, y in _groups(points, first, last) if y > -0.97 * i_sc]
    if len(pairs) < 2:
        return None
    curved = len(pairs) > 2
    rows = [[1.0, y] + ([log(1.0 + y) - y] if curved else []) + [x] for x, y in pairs]
    rows = [[term / (1.0 + (4.0 * row[1]) ** 2) for term in row] for row in rows]
    # A lone point near the axis is the measurement of V_oc, and nothing can contradict it.
    alone = sorted(abs(y) for _, y in pairs)[1] > 0.3
    v_oc = (yield from _trimmed_fit(rows, 1e9 if alone else 0.1 * v[peak]))[0]
    return v_oc if v_oc > v[peak] else None


def _jumps_zero(points: Points, peak: int, step: float, miss: float) -> bool:
    """Whether the current changes sign in one long step, with neither end near zero."""
    v, i = points.v, points.i
    return any(
        v[n + 1] - v[n] > step and i[n] < -miss and i[n + 1] > miss
        for n in range(peak, points.count - 1)
    )


def _maximum_power(points: Points, peak: int, i_sc: float) -> "Generator[None, None, tuple]":
    """(V, -I) at the maximum of a cubic in ln(I + I_sc), which straightens the knee."""
    v, i = points.v, points.i
    first, last = max(0, peak - 3), min(points.count - 1, peak + 3)
    enough = _PEAK_SHARE * v[peak] * i[peak]
    while first > 0 and v[first - 1] * i[first - 1] < enough:
        first -= 1
    while last < points.count - 1 and v[last + 1] * i[last + 1] < enough:
        last += 1
    pairs = _groups(points, first, last)
    span, shift = v[last] - v[first], 0.05 * i_sc - min(y for _, y in pairs)
    if len(pairs) < 5 or not span:
        return v[peak], -i[peak]
    rows = []
    for voltage, current in pairs:
        x, weight = (voltage - v[peak]) / span, (current + shift) / i_sc
        rows.append([weight * term for term in (1.0, x, x * x, x * x * x, log(current + shift))])
    a, b, c, d = yield from _trimmed_fit(rows, 0.5)
    best, low, high = (0.0, 0.0), pairs[1][0], pairs[-2][0]
    low, high = min(low, v[peak]), max(high, v[peak])
    for _ in range(3):  # ever finer grids
        step = (high - low) / 12
        for n in range(13):
            if n % 4 == 0:
                yield None
            voltage = low + n * step
            x = (voltage - v[peak]) / span
            delivered = shift - exp(a + x * (b + x * (c + x * d)))
            if voltage * delivered > best[0] * best[1]:
                best = (voltage, delivered)
        low, high = max(low, best[0] - step), min(high, best[0] + step)
    if best[0] * best[1] < -_SHARP_KNEE * v[peak] * i[peak] and is_convex(points, first, last):
        return v[peak], -i[peak]
    return best


def _window(points: Points, distance: "Any", reach: float, least: int) -> tuple:
    """The first and last index of the run of points within reach, widened to `least` points."""
    first = last = min(range(points.count), key=distance)
    while last - first + 1 < points.count:
        below = distance(first - 1) if first else 1e9
        above = distance(last + 1) if last + 1 < points.count else 1e9
        if min(below, above) > reach and last - first + 1 >= least:
            break
        first, last = (first - 1, last) if below < above else (first, last + 1)
    return first, last


def _groups(points: Points, first: int, last: int) -> list:
    """At most _MAX_ROWS pairs (V, I), each the mean of neighbouring points."""
    count = last - first + 1
    groups, pairs = min(count, _MAX_ROWS), []
    for group in range(groups):
        start, stop = first + group * count // groups, first + (group + 1) * count // groups
        size = stop - start
        pairs.append((sum(points.v[start:stop]) / size, sum(points.i[start:stop]) / size))
    return pairs


def _trimmed_fit(rows: list, scale: float) -> "Generator[None, None, list]":
    """Least squares, without the one row that disagrees with all the others, if there is one."""
    size = len(rows[0]) - 1
    best, least = [0.0], 1e30
    for skipped in range(-1, len(rows) if len(rows) > size + 1 else 0):
        yield None
        kept = [row for n, row in enumerate(rows) if n != skipped]
        problem = LeastSquares(size)
        for row in kept:
            problem.add(row[:])
        solution = problem.solve()
        squares = sum((row[-1] - sum(x * c for x, c in zip(row, solution))) ** 2 for row in kept)
        if skipped < 0:
            if squares < (_SPIKE_FLOOR * scale) ** 2:
                return solution
            best, least = solution, squares / _SPIKE_GAIN
        elif squares < least:
            best, least = solution, squares
    return best
