"""Choose the points of each curve that a fit may use, and keep account of the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

from ivstation.analysis.fit_options import Range
from ivstation.analysis.prepare import artefacts
from ivstation.analysis.rows import Batch, Index, Mask, batches
from ivstation.curve import Array, Curve
from ivstation.result import Estimate, LeftOut, unique

# The flag that a result gets for each reason to leave points out. A range or a dwell has none.
FLAGS = {
    "compliance": "compliance",
    "outlier": "outliers",
    "missing": "missing_points",
    "reverse_bias": "reverse_bias",
}


class PreparedCurve(Curve):
    """A curve that `prepare` passes as it is, so that no point is judged twice."""

    def replace(self, **changes: Any) -> "PreparedCurve":
        return PreparedCurve(**{**vars(self), **changes})


class Points(NamedTuple):
    """The points to use, in the order measured, and where they are in the curve as it was given.

    `origin` is None while they are all of its points.
    """

    curve: Curve
    origin: Index | None = None
    left_out: LeftOut = {}

    @property
    def flags(self) -> tuple[str, ...]:
        """The flags for the points that were left out."""
        return tuple(flag for reason, flag in FLAGS.items() if reason in self.left_out)

    def for_method(self) -> PreparedCurve:
        """The points, marked so that the method does not prepare them again."""
        return PreparedCurve(**vars(self.curve))

    def without(self, reasons: Mapping[str, Sequence[int] | Index]) -> "Points":
        """Leave out more points. Each reason lists positions in `curve`."""
        v, i = self.curve.voltage_V, self.curve.current_A
        index = np.arange(len(v)) if self.origin is None else self.origin
        keep, left_out = np.ones(len(v), bool), dict(self.left_out)
        for reason, positions in reasons.items():
            if len(positions):
                keep[list(positions)] = False
                given = index[list(positions)].tolist()
                left_out[reason] = tuple(sorted([*left_out.get(reason, ()), *given]))
        if keep.all():
            return self
        curve = self.curve.replace(voltage_V=v[keep], current_A=i[keep])
        return Points(curve, index[keep], left_out)

    def account_in(self, estimate: Estimate) -> Estimate:
        """A method's estimate for these points, as one for the curve that was given."""
        if not self.left_out:
            return estimate
        flags = tuple(unique([*estimate.flags, *self.flags]))
        return replace(estimate, flags=flags, left_out=self.without(estimate.left_out).left_out)


def prepare(curve: Curve) -> Points:
    """The points to use of one curve in our sign convention."""
    return Points(curve) if isinstance(curve, PreparedCurve) else prepare_many([curve])[0]


def prepare_many(
    curves: Sequence[Curve],
    v_range_V: Range | None = None,
    i_range_A: Range | None = None,
    *,
    keep_artefacts: bool = False,
    packed: Iterable[Batch] | None = None,
) -> list[Points]:
    """The points to use of each curve in our sign convention.

    A point is left out for the first reason that holds: its meter marked it (`compliance`), or it
    is out of `range`, `missing`, on a plateau (`compliance`), an `outlier`, or one of many
    readings at open circuit (`dwell`). `keep_artefacts` keeps the last three kinds.
    `packed` is the curves' `batches`, if the caller has them and they hold every point.
    """
    chosen = [_unmarked(curve) if curve.meta else Points(curve) for curve in curves]
    if v_range_V or i_range_A:
        chosen = [_within(points, v_range_V, i_range_A) for points in chosen]
    if packed is None and not _all_finite(curves):
        chosen = [_finite(points) for points in chosen]
    if keep_artefacts:
        return chosen
    if packed is None or any(points.left_out for points in chosen):
        packed = batches([points.curve for points in chosen])
    for places, rows in packed:
        with np.errstate(all="ignore"):
            start, stray = artefacts.plateau_start(rows), artefacts.strays(rows)
            dwell = artefacts.dwell(rows)
        start, stray = np.where(dwell.any(axis=1), rows.size, start), stray & ~dwell
        for row in np.flatnonzero((start < rows.size) | (stray | dwell).any(axis=1)):
            points, end = chosen[places[row]], start[row]
            order = np.argsort(points.curve.voltage_V, kind="stable")
            reasons = {"compliance": order[end:], "outlier": order[:end][stray[row, :end]]}
            reasons["dwell"] = order[:end][dwell[row, :end]]
            chosen[places[row]] = points.without(reasons)
    return chosen


def on_raw_curves(method: Callable[[Curve], Estimate]) -> Callable[[Curve], Estimate]:
    """Let a method that expects prepared points also be called with a curve as it was measured."""

    @wraps(method)
    def run(curve: Curve) -> Estimate:
        points = prepare(curve)
        return points.account_in(method(points.curve))

    return run


def _unmarked(curve: Curve) -> Points:
    marks = curve.meta.get("compliance")
    if not isinstance(marks, list | tuple):
        return Points(curve)
    known = {k for k in marks if isinstance(k, int) and 0 <= k < len(curve)}
    return Points(curve).without({"compliance": sorted(known)})


def _within(points: Points, v_range_V: Range | None, i_range_A: Range | None) -> Points:
    curve = points.curve
    outside = _outside(curve.voltage_V, v_range_V) | _outside(curve.current_A, i_range_A)
    return points.without({"range": np.flatnonzero(outside)})


def _outside(values: Array, limits: Range | None) -> Mask:
    low, high = limits or (None, None)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return (values < low) | (values > high)


def _all_finite(curves: Sequence[Curve]) -> bool:
    """Whether no curve has a gap. One look at them all is quicker than one at each."""
    arrays = [curve.voltage_V for curve in curves] + [curve.current_A for curve in curves]
    return not arrays or bool(np.isfinite(np.concatenate(arrays)).all())


def _finite(points: Points) -> Points:
    curve = points.curve
    if curve.finite() is curve:
        return points
    finite = np.isfinite(curve.voltage_V) & np.isfinite(curve.current_A)
    return points.without({"missing": np.flatnonzero(~finite)})
