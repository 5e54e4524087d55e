"""A lit curve's figures of merit, from the points near each of them and not from a diode fit.

P_mp = V_mp I_mp, the fill factor is P_mp / (I_sc V_oc), and the efficiency is P_mp over the
irradiance times the area.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis.prepare.orientation import LIT_SHARE, oriented_batches
from ivstation.analysis.pv import bursts, landmarks, local_fits
from ivstation.analysis.rows import (
    MIN_POINTS,
    Batch,
    Mask,
    Rows,
    batches,
    count,
    highest,
    names,
    pick,
    replaced,
)
from ivstation.curve import Array, Curve
from ivstation.estimates import finite_or_none, objects
from ivstation.result import MAX_EFFICIENCY, NO_FIGURES, Figures

LIT_SIGMAS = 5  # A photocurrent is at least this many times the noise.
LAMP_W_M2 = 10  # If at least this irradiance is stated,
LAMP_SHARE = 1e-4  # this share of the largest current is enough for a photocurrent.
WEAK_SHARE = 3e-4  # A current at 0 V that gives no figures is flagged from this share on,
WEAK_SIGMAS = 20  # if it is this many times the scatter around it.
MAX_FILL_FACTOR = 0.93  # An ideal diode with a V_oc of 2 V has no more (Green 1981).
MAX_I_MP = 1.01  # I_mp may exceed I_sc by this factor, and by the noise, before it is implausible.
WEAK_LIGHT = "weak_light"


class _MeritFields(NamedTuple):
    figures: Figures = Figures()
    flags: tuple[str, ...] = ()
    g_S: float = 0.0
    noise_A: float = 0.0


class Merit(_MeritFields):
    """What the points say about a curve. `g_S` is its slope at 0 V, and `noise_A` its scatter.

    It unpacks as its four fields, and `stderr` is an attribute beside them.
    """

    stderr: Figures = Figures()  # of the figures, from the scatter of the points around each

    @property
    def lit(self) -> bool:
        """Whether the device delivers power."""
        return self.figures.i_sc_A is not None or self.flags not in ((), (WEAK_LIGHT,))


class Merits(NamedTuple):
    """The fields of `Merit` for many curves, each as a column."""

    figures: NDArray[np.object_]
    flags: NDArray[np.object_]
    g_S: Array
    noise_A: Array
    stderr: NDArray[np.object_]

    @classmethod
    def dark(cls, curves: int) -> "Merits":
        """No figures and no flags."""
        figures, (g_S, noise_A) = np.full(curves, NO_FIGURES), np.zeros((2, curves))
        return cls(figures, objects([()] * curves), g_S, noise_A, figures.copy())

    def at(self, row: int) -> Merit:
        """Those of one curve."""
        one = Merit(self.figures[row], self.flags[row], self.g_S.item(row), self.noise_A.item(row))
        one.stderr = self.stderr[row]
        return one


def merit(curve: Curve) -> Merit:
    """The figures of merit of a curve in any sign convention. A dark curve has none."""
    return survey([curve])[1][0]


def merit_many(curves: Sequence[Curve]) -> list[Merit]:
    """The figures of merit of curves that are in our sign convention."""
    return list(map(merit_columns(curves, batches(curves)).at, range(len(curves))))


def survey(curves: Iterable[Curve]) -> tuple[list[Curve], list[Merit]]:
    """The curves turned into our sign convention, and their figures of merit."""
    oriented = list(curves)
    merits = merit_columns(oriented, oriented_batches(oriented))
    return oriented, list(map(merits.at, range(len(oriented))))


def merit_columns(curves: Sequence[Curve], packed: Iterable[Batch]) -> Merits:
    """`merit_many` as columns, from the curves and their `batches`."""
    merits = Merits.dark(len(curves))
    for places, raw in packed:
        irradiance_W_m2 = np.array([curves[k].irradiance_W_m2 or 0.0 for k in places])
        light_W = 1e-4 * np.array([curves[k].area_cm2 or 0.0 for k in places]) * irradiance_W_m2
        with np.errstate(all="ignore"):
            sigma_A = local_fits.noise_A(raw)
            light_A = bursts.photocurrent_A(raw)
            rows, clipped = bursts.unclipped(raw)
            rows = bursts.without_bursts(rows, light_A, sigma_A)
            rows = local_fits.without_spikes(rows, sigma_A)
            lit = _is_lit(rows, sigma_A, irradiance_W_m2 >= LAMP_W_M2)
            if not lit.all():
                for place in np.array(places)[~lit & _is_weakly_lit(rows)]:
                    if curves[place].irradiance_W_m2 != 0:
                        merits.flags[place] = (WEAK_LIGHT,)
                if not lit.any():
                    continue
                raw, rows = raw.take(lit), rows.take(lit)
                light_A, sigma_A = light_A[lit], sigma_A[lit]
            found = landmarks.locate(rows, sigma_A)
            disturbed = bursts.thinned(raw, rows, found.v_mp_V) | bursts.kinked(rows, light_A)
            # Among steps, what was left out as a burst may have been the only sound points.
            if (stepped := found.stepped).any():
                whole = raw.take(stepped)
                mended = bursts.with_hidden_knee(whole, rows.take(stepped), light_A[stepped])
                again = landmarks.locate(mended, sigma_A[stepped])._replace(
                    stepped=stepped[stepped]
                )
                found, rows = replaced(found, stepped, again), replaced(rows, stepped, whole)
            disturbed |= bursts.disturbed(rows, light_A, sigma_A)
            completed = _complete(found, light_W[lit], sigma_A, disturbed, clipped[lit])
        lit_places = np.array(places)[lit]
        for column, values in zip(merits, completed):
            column[lit_places] = values
    return merits


def _is_lit(rows: Rows, sigma_A: Array, lamp_on: Mask) -> Mask:
    """Whether several points deliver a current that is neither noise nor a meter's offset."""
    offset_A = np.where(lamp_on, LAMP_SHARE, LIT_SHARE) * highest(np.abs(rows.i))
    floor_A = np.maximum(offset_A, LIT_SIGMAS * sigma_A)
    delivers = rows.without_padding((rows.v > 0) & (rows.i < -floor_A[:, None]))
    # A current that grows with the voltage is a load's, measured with the other sign.
    first_A = pick(rows.i, delivers.argmax(axis=1))
    at_best_A = pick(rows.i, (rows.v * rows.i).argmin(axis=1))
    return (count(delivers) >= 3) & (first_A < at_best_A / 2) & (rows.size >= MIN_POINTS)


def _is_weakly_lit(rows: Rows) -> Mask:
    """Whether the first point above 0 V delivers a current well beyond the scatter around it."""
    first = (rows.v > 0).argmax(axis=1)
    delivered_A = -pick(rows.i, first)
    weak = (delivered_A > WEAK_SHARE * highest(np.abs(rows.i))) & (rows.i[:, -1] > 0)
    if not weak.any():
        return weak
    around = np.clip(first[:, None] + np.arange(-4, 5), 0, rows.size[:, None] - 1)
    scatter_A = np.abs(np.diff(pick(rows.i, around), 2)).mean(axis=1) / 2
    return weak & (delivered_A > WEAK_SIGMAS * scatter_A) & (pick(rows.v, first) > 0)


def _complete(
    found: landmarks.Located, light_W: Array, noise_A: Array, disturbed: Mask, clipped: Mask
) -> Merits:
    """Derive the other figures, and flag those that are unknown or in doubt."""
    p_mp_W = found.v_mp_V * found.i_mp_A
    fill_factor = p_mp_W / found.i_sc_A / found.v_oc_V
    implausible = (fill_factor > MAX_FILL_FACTOR) | (found.v_mp_V >= found.v_oc_V)
    implausible |= found.i_mp_A > MAX_I_MP * found.i_sc_A + LIT_SIGMAS * noise_A
    fill_factor[fill_factor >= 1] = np.nan
    efficiency = np.where(light_W > 0, p_mp_W / light_W, np.nan)
    table = np.array(
        [found.i_sc_A, found.v_oc_V, p_mp_W, fill_factor, found.v_mp_V, found.i_mp_A, efficiency]
    )
    has_i_sc, has_v_oc, has_p_mp, has_fill_factor, *_ = np.isfinite(table)
    flags = names(
        {
            "steps": found.stepped,
            "compliance": clipped,
            "disturbed": disturbed,
            "implausible_figures": implausible,
            "undetermined:i_sc_A": ~has_i_sc,
            "extrapolated:i_sc_A": has_i_sc & found.i_sc_beyond,
            "undetermined:v_oc_V": ~has_v_oc,
            "extrapolated:v_oc_V": has_v_oc & found.v_oc_beyond,
            "undetermined:p_mp_W": ~has_p_mp,
            "sparse_peak": found.sparse_peak,
            "sparse_v_oc": found.sparse_v_oc,
            "extrapolated:fill_factor": has_fill_factor & (found.i_sc_beyond | found.v_oc_beyond),
            "implausible_efficiency": efficiency > MAX_EFFICIENCY,
        }
    )
    stderr = _as_figures(table * _relative_errors(found))
    return Merits(_as_figures(table), objects(flags), found.g_S, noise_A, stderr)


def _relative_errors(found: landmarks.Located) -> Array:
    """In the order of `Figures`. I_sc, V_oc and P_mp share no points, so are independent."""
    i_sc, v_oc, p_mp = found.i_sc_error, found.v_oc_error, found.p_mp_error
    fill_factor = np.sqrt(i_sc**2 + v_oc**2 + p_mp**2)
    at_peak = np.hypot(found.place_error, p_mp / 2)
    return np.array([i_sc, v_oc, p_mp, fill_factor, at_peak, at_peak, p_mp])


def _as_figures(table: Array) -> NDArray[np.object_]:
    """One `Figures` a column, with None for what is not finite."""
    return objects(map(Figures, *finite_or_none(table)))
