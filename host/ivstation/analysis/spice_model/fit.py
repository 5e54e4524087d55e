"""From the curves of one device to a `JointModel`, with errors, misses and warnings."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ivstation.analysis.circuits.model import BOLTZMANN_V_PER_K
from ivstation.analysis.circuits.spice import GMIN_S, JUNCTION_XTI, SILICON_E_G_EV, check_law
from ivstation.analysis.fit_options import FitOptions, Range
from ivstation.analysis.fitting import fit_many
from ivstation.analysis.gap.analysis import TEMPERATURE_SCATTER_K
from ivstation.analysis.methods.checks import roughness
from ivstation.analysis.spice_model import search
from ivstation.analysis.spice_model.equations import PARAMETERS, Device, Values
from ivstation.analysis.spice_model.result import JointModel, Miss, Skipped, on_card, worded
from ivstation.analysis.spice_model.search import Fit, Problem
from ivstation.analysis.spice_model.sweeps import FLOOR_NOISES, Selection, Sweep, select
from ivstation.curve import Array, Curve, Entry, Unreadable, readable
from ivstation.errors import FitError, UsageError
from ivstation.formatting import explain
from ivstation.result import PLAUSIBLE_N

MISS_LIMIT = 0.04  # or twice the points' own roughness
MAX_XTI_ERROR = 1.5  # for one cell; beyond it, a junction's 3 cannot be told from 0
_SPICE_NOMINAL_K = 300.15
_MIN_DROP_V = 0.005  # across RS, for its temperature coefficient to be fitted
# A curve is a stray if it misses by this much, and the others fit this many times better alone.
_STRAY_MISS, _STRAY_GAIN = 0.15, 4
_MIN_CURVES_FOR_STRAY, _SUSPECTS = 4, 4


class _Wanted(NamedTuple):
    cells: int
    given: Values  # for the whole string
    card: bool


class _Errors(NamedTuple):
    stderr: dict[str, float | None]
    eg_xti_correlation: float | None


def fit_joint(
    curves: Iterable[Entry],
    *,
    e_g_eV: float | None = None,
    xti: float | None = None,
    v_range_V: Range | None = None,
    i_range_A: Range | None = None,
    card: bool = False,
) -> JointModel:
    """Fit one SPICE model to the dark curves of one device, forward and reverse.

    `e_g_eV` and `xti` hold one cell's EG and XTI. With `card`, the terms are those of a plain
    `.model` card, and a fixed shunt. A curve that cannot take part is left out with its reason.
    `FitError` is raised if no forward sweep remains.
    """
    entries = list(curves) if isinstance(curves, Iterable) else [curves]
    if not entries or not all(isinstance(entry, Curve | Unreadable) for entry in entries):
        raise UsageError("expected a list of one or more curves, as ivstation.read returns")
    check_law(e_g_eV, xti)
    FitOptions(v_range_V=v_range_V, i_range_A=i_range_A)  # which refuses a bad range
    with np.errstate(all="ignore"):
        chosen = select(entries, v_range_V, i_range_A)
        _require_forward(entries, chosen)
        cells = _cells([entries[sweep.index] for sweep in chosen.sweeps])
        given = {key: x * cells for key, x in (("EG", e_g_eV), ("XTI", xti)) if x is not None}
        wanted = _Wanted(cells, given, card)
        return _model(entries, chosen, *_fit_without_strays(chosen, wanted), wanted)


def _require_forward(entries: Sequence[Entry], chosen: Selection) -> None:
    if any(sweep.forward and sweep.turns_on for sweep in chosen.sweeps):
        return
    problem = "no curve can take part in a joint model"
    if chosen.sweeps:
        problem = (
            "no curve shows a diode turning on; "
            "reverse sweeps join a fit only beside a forward sweep of the same device"
        )
    reasons = [f"{entries[k].name}: {reason}" for k, reason in sorted(chosen.left_out.items())]
    raise FitError("\n".join([problem, *reasons]))


def _cells(entries: Sequence[Entry]) -> int:
    counts = sorted({curve.cells_in_series for curve in readable(entries)})
    if len(counts) > 1:
        raise UsageError(
            f"the curves have {' and '.join(map(str, counts))} cells in series, and one model is "
            "of one device; choose its curves, or give --cells"
        )
    return counts[0]


def _fit(sweeps: Sequence[Sweep], wanted: _Wanted) -> tuple[Problem, Fit]:
    """The fit with its terms chosen. TNOM is SPICE's 27 °C, or the nearest end of the series."""
    forward = [sweep for sweep in sweeps if sweep.forward]
    kelvin = [sweep.temperature_K for sweep in forward]
    nominal_K = float(np.clip(_SPICE_NOMINAL_K, min(kelvin), max(kelvin)))
    # The first temperature fixes IS, and each further one another parameter of its law.
    unknown = [key for key in ("EG", "XTI") if key not in wanted.given]
    held = {*wanted.given, *unknown[search.count_temperatures(forward) - 1 :]}
    if search.count_temperatures(sweeps) == 1:
        held |= {"EG2", "ELK", "EPS"}
    problem = Problem(sweeps, nominal_K, wanted.cells, held)
    offered = [*search.TERMS]
    if wanted.card:
        offered = [name for name in offered if search.TERMS[name].on_card or name == "shunt"]
    return problem, search.choose_terms(problem, _start(problem, forward, wanted.given), offered)


def _card_values(problem: Problem, fit: Fit, wanted: _Wanted) -> Values:
    """The plain card. It is fitted again if it lacks a term that shapes the diode itself."""
    kept = [name for name in fit.terms if search.TERMS[name].on_card or search.TERMS[name].leak]
    if len(kept) < len(fit.terms):
        start = _start(problem, [sweep for sweep in problem.sweeps if sweep.forward], wanted.given)
        offered = [name for name, term in search.TERMS.items() if term.on_card or name in kept]
        fit = search.choose_terms(problem, start, offered)
    return on_card(fit.values)


def _start(problem: Problem, forward: Sequence[Sweep], given: Values) -> Values:
    """N and RS are the medians of the sweeps' own fits. IS and EG then follow from a line."""
    own = fit_many(
        Curve(s.voltage_V[s.clear], s.current_A[s.clear], s.temperature_K) for s in forward
    )
    diodes = [(sweep, fit.diode) for sweep, fit in zip(forward, own) if fit.ok]
    if not diodes:
        raise FitError(f"no forward sweep can be fitted as a diode: {own[0].error}")
    n = np.median([1 / (d.b_per_V * BOLTZMANN_V_PER_K * s.temperature_K) for s, d in diodes])
    least_ohm = min(1e-3 * s.voltage_V[-1] / s.current_A.max() for s, _ in diodes)
    r_s_ohm = max(np.median([diode.r_s_ohm for _, diode in diodes]), least_ohm)
    start = {"IS": 1.0, "N": float(n), "RS": float(r_s_ohm)}
    start |= {"EG": SILICON_E_G_EV * problem.cells, "XTI": JUNCTION_XTI * problem.cells, **given}
    if r_s_ohm * problem.i.max() > _MIN_DROP_V and search.count_temperatures(forward) > 1:
        start["TRS1"] = 0.0
    kelvin = np.array([sweep.temperature_K for sweep, _ in diodes])
    # Each saturation current is moved so that, with the common N, the top of its sweep stays put.
    top_V = np.array([s.voltage_V[-1] - d.r_s_ohm * s.current_A[-1] for s, d in diodes])
    log_i_s = np.log([diode.i_s_A for _, diode in diodes])
    log_i_s += top_V * ([d.b_per_V for _, d in diodes] - 1 / (n * BOLTZMANN_V_PER_K * kelvin))
    law = Device(start, problem.nominal_K)
    if "EG" not in problem.held and np.ptp(kelvin) > 0:
        from scipy.stats import theilslopes

        power = law.log_saturation(1, start["N"], 0, kelvin)
        slope = theilslopes(log_i_s - power, -1 / (n * BOLTZMANN_V_PER_K * kelvin))[0]
        start["EG"] = float(np.clip(slope, *problem.bounds("EG")))
    at_nominal = log_i_s - law.log_saturation(1, start["N"], start["EG"], kelvin)
    return {**start, "IS": math.exp(np.median(at_nominal))}


def _fit_without_strays(chosen: Selection, wanted: _Wanted) -> tuple[Problem, Fit]:
    """Leave out, one at a time, up to a quarter of the curves that the others contradict."""
    problem, fit = _fit(chosen.sweeps, wanted)
    for _ in range(len({sweep.index for sweep in chosen.sweeps}) // _MIN_CURVES_FOR_STRAY):
        index = _suspect(problem, fit)
        if index is None:
            break
        others = [sweep for sweep in problem.sweeps if sweep.index != index]
        try:
            rest, better = _fit(others, wanted)
        except FitError:  # The suspect is the only diode among them.
            break
        device = Device(better.values, rest.nominal_K)
        miss = max(_rms(_log_ratios(device, s)) for s in problem.sweeps if s.index == index)
        if miss < _STRAY_MISS or _STRAY_GAIN * better.cost > fit.cost:
            break
        chosen.left_out[index] = (
            f"it is {worded(100 * miss)} from the model that fits the other curves; "
            "check its temperature, and that it is of the same device"
        )
        problem, fit = rest, better
    return problem, fit


def _suspect(problem: Problem, fit: Fit) -> int | None:
    """The curve whose absence helps most, if the model misses any."""
    device = Device(fit.values, problem.nominal_K)
    ratios = {sweep: _log_ratios(device, sweep) for sweep in problem.sweeps}
    if all(_rms(each) <= _limit(each) for each in ratios.values()):
        return None
    worst_first = dict.fromkeys(s.index for s in sorted(ratios, key=lambda s: -_rms(ratios[s])))
    costs = {}
    for index in list(worst_first)[:_SUSPECTS]:
        others = [sweep for sweep in problem.sweeps if sweep.index != index]
        if any(sweep.forward and sweep.turns_on for sweep in others):
            rest = Problem(others, problem.nominal_K, problem.cells, problem.held)
            costs[index] = rest.polished(fit).cost
    best = min(costs, key=lambda k: costs[k], default=None)
    return best if best is not None and 2 * costs[best] < fit.cost else None


def _log_ratios(device: Device, sweep: Sweep) -> Array:
    v, i = sweep.voltage_V[sweep.clear], sweep.current_A[sweep.clear]
    return np.log(np.maximum(device.current_A(v, np.full(len(v), sweep.temperature_K)) / i, 1e-30))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def _limit(log_ratios: Array) -> float:
    return max(MISS_LIMIT, 2 * roughness(log_ratios))


def _miss(name: str, sweep: Sweep, device: Device, card_values: Values) -> Miss:
    card = Device({**card_values, "RSH": 1 / GMIN_S}, device.nominal_K)
    ratios = _log_ratios(device, sweep)
    return Miss(
        name,
        sweep.temperature_K,
        "forward" if sweep.forward else "reverse",
        float(sweep.voltage_V[-1]),
        len(ratios),
        FLOOR_NOISES * sweep.noise_A,
        100 * _rms(ratios) if len(ratios) else None,
        100 * _rms(_log_ratios(card, sweep)) if len(ratios) else None,
        100 * _limit(ratios),
    )


def _errors(problem: Problem, fit: Fit) -> _Errors:
    """Standard errors from the residuals, and from an error in each temperature.

    Residuals that resemble their neighbours count as fewer points. The error of a temperature is
    the thermometer's usual scatter, or more if the curves disagree by more.
    """
    keys, jacobian, residual = problem.free(fit.values), problem.jacobian(fit.values), fit.residual
    lengths = np.linalg.norm(jacobian, axis=0) + 1e-300
    per_point = np.linalg.pinv(jacobian / lengths, rcond=1e-12) / lengths[:, None]
    per_K = (problem.residual(fit.values, 0.01) - residual) / 0.01
    warming = np.column_stack([per_K * (problem.kelvin == t) for t in np.unique(problem.kelvin)])
    unexplained = warming - jacobian @ (per_point @ warming)
    # What a shift of each curve's temperature would explain of the residuals.
    shifts = warming @ np.linalg.lstsq(warming, residual, rcond=None)[0]
    seen_K = np.linalg.norm(shifts) / (np.linalg.norm(unexplained) + 1e-300)
    scatter_K = max(TEMPERATURE_SCATTER_K, float(seen_K) if problem.temperatures > 3 else 0)
    # Each point has its own variance, as noise and misfit differ along a sweep.
    by_point = per_point * residual / math.sqrt(search.independent_share(residual - shifts))
    by_curve = scatter_K * per_point @ warming
    covariance = by_point @ by_point.T + by_curve @ by_curve.T
    sigma = np.sqrt(np.diag(covariance))
    stderr: dict[str, float | None] = dict.fromkeys(fit.values)
    for key, error, length in zip(keys, sigma, lengths):
        step, value = search.unit_step(key, fit.values[key]), fit.values[key]
        at_bound = any(math.isclose(value, end, rel_tol=1e-3) for end in problem.bounds(key))
        if not at_bound and length > 1e-6 and (PARAMETERS[key].scale or error < 1):
            stderr[key] = float(error * step)
    if not {"EG", "XTI"} <= set(keys):
        return _Errors(stderr, None)
    eg, xti = keys.index("EG"), keys.index("XTI")
    return _Errors(stderr, float(covariance[eg, xti] / (sigma[eg] * sigma[xti])))


def _model(
    entries: Sequence[Entry], chosen: Selection, problem: Problem, fit: Fit, wanted: _Wanted
) -> JointModel:
    errors, given = _errors(problem, fit), wanted.given
    doubts: list[tuple[str, str]] = []
    if not {"EG", "XTI"} & problem.held and _is_loose(errors.stderr["XTI"], problem.cells):
        problem, fit, errors, words = _settle_xti(problem, fit, errors)
        doubts.append(("eg_xti_unresolved", words))
    elif "EG" in problem.held - set(given):
        words = "forward sweeps at one temperature do not fix EG, so silicon's is ASSUMED"
        doubts.append(("eg_assumed", f"{words}; add other temperatures, or give --eg"))
    elif "XTI" in problem.held - set(given):
        words = "EG and XTI are not separately fixed by under three temperatures, so XTI is ASSUMED"
        doubts.append(("eg_xti_unresolved", f"{words}; add temperatures, or give --xti"))
    device = Device(fit.values, problem.nominal_K)
    in_order = sorted(problem.sweeps, key=lambda sweep: (not sweep.forward, sweep.temperature_K))
    card = _card_values(problem, fit, wanted)
    misses = tuple(_miss(entries[sweep.index].name, sweep, device, card) for sweep in in_order)
    skipped = tuple(Skipped(entries[k].name, why) for k, why in sorted(chosen.left_out.items()))
    doubts += _doubts(misses, skipped)
    held = {key: "as given" if key in given else "ASSUMED" for key in problem.held}
    held["IBV"] = "where BV is read"
    loose = [key for key in problem.free(fit.values) if errors.stderr[key] is None]
    warnings = [words for _, words in doubts]
    if wanted.card and "RSH" in fit.values:
        warnings.append(
            f"the card lacks the shunt; put {fit.values['RSH']:.6g} ohm across the diode"
        )
    if fit.values["N"] > PLAUSIBLE_N[1] * problem.cells:
        warnings.append("N is too large for one junction; if cells are in series, give --cells")
    if loose:
        warnings.append(f"the data do not fix {', '.join(loose)}; use the model only as a whole")
    for index in dict.fromkeys(sweep.index for sweep in in_order):
        (curve,) = readable([entries[index]])
        notes = [*filter(None, [chosen.notes.get(index)]), *map(explain, curve.flags)]
        warnings += [f"{curve.name}: {note}" for note in notes]
    return JointModel(
        params=_in_order(fit.values),
        card_params=_in_order(card),
        stderr=errors.stderr,
        held={key: held[key] for key in fit.values if key in held},
        nominal_K=problem.nominal_K,
        cells=problem.cells,
        card_only=wanted.card,
        terms=tuple(name for name in search.TERMS if name in fit.terms),
        eg_xti_correlation=errors.eg_xti_correlation,
        misses=misses,
        left_out=skipped,
        flags=tuple(dict.fromkeys(flag for flag, _ in doubts)),
        warnings=tuple(warnings),
    )


def _in_order(values: Values) -> dict[str, float]:
    return {key: float(values[key]) for key in PARAMETERS if key in values}


def _is_loose(xti_error: float | None, cells: int) -> bool:
    return xti_error is None or xti_error > MAX_XTI_ERROR * cells


def _settle_xti(problem: Problem, fit: Fit, errors: _Errors) -> tuple[Problem, Fit, _Errors, str]:
    """Hold a loose XTI at the usual value, unless the series is described much worse for it."""
    usual = JUNCTION_XTI * problem.cells
    held = Problem(problem.sweeps, problem.nominal_K, problem.cells, {*problem.held, "XTI"})
    plain = held.polished(fit._replace(values={**fit.values, "XTI": usual}))
    error = errors.stderr["XTI"]
    found = f"XTI = {fit.values['XTI']:.2g} " + (f"± {error:.2g}" if error else "at its bound")
    words = f"EG and XTI are not separately fixed ({found})"
    advice = "widen the range of temperatures, or give --xti"
    if plain.cost > 1.5 * fit.cost:
        return problem, fit, errors, f"{words}, and hold only as a pair; {advice}"
    return held, plain, _errors(held, plain), f"{words}, so XTI = {usual:g} is ASSUMED; {advice}"


def _doubts(misses: Sequence[Miss], skipped: Sequence[Skipped]) -> Iterator[tuple[str, str]]:
    if missed := [miss for miss in misses if miss.too_large]:
        where = ", ".join(
            f"{worded(m.percent or 0)} at {m.temperature_K:.0f} K {m.bias}" for m in missed
        )
        advice = "fit fewer temperatures, or narrow --v-range or --i-range to where you need it"
        yield "series_mismatch", f"the model misses by {where}; {advice}"
    for name, reason in skipped:
        yield "curves_skipped", f"left out {name}: {reason}"
