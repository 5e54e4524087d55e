"""Many curves as the rows of one array, so that NumPy works on all of them at once."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.curve import Array, Curve

Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
BATCH_POINTS = 65_536  # keeps the arrays in the processor's cache
MIN_POINTS = 5
HEAP_BYTES = 16 << 20


class Rows(NamedTuple):
    """A curve a row, at rising voltages. Past its `size`, a row repeats its last point."""

    v: Array
    i: Array
    size: Index

    @property
    def real(self) -> Mask:
        """Which entries are points, not padding."""
        return np.arange(self.v.shape[1]) < self.size[:, None]

    @property
    def all_finite(self) -> bool:
        """Whether no point holds a NaN or an infinity."""
        return bool(np.isfinite(self.v).all() and np.isfinite(self.i).all())

    def take(self, rows: Index | Mask) -> "Rows":
        """Some of the curves."""
        return Rows(self.v[rows], self.i[rows], self.size[rows])

    def keep(self, points: Mask) -> "Rows":
        """Some of the points, at least one of each curve."""
        points = points & self.real
        size = points.sum(axis=1)
        if (size == self.size).all():
            return self
        order = np.argsort(~points, axis=1, kind="stable")
        order = pick(order, np.minimum(np.arange(points.shape[1]), size[:, None] - 1))
        return Rows(pick(self.v, order), pick(self.i, order), size)


@cache
def keep_heap() -> None:
    """Stop glibc from handing each batch's arrays back to the system, to fault them in again.

    It keeps twice the largest block freed so far (mallopt(3), the dynamic mmap threshold).
    The block is never touched, so it costs no memory, and other allocators ignore it.
    """
    np.empty(HEAP_BYTES, np.uint8)


def batches(curves: Sequence[Curve]) -> Iterator[tuple[Index, Rows]]:
    """The curves' finite points in groups of like length, each with its places in `curves`.

    Curves too short to have a shape are left out.
    """
    sizes = np.array([len(curve.voltage_V) for curve in curves], dtype=np.intp)
    classes = np.where(sizes < MIN_POINTS, 0, np.frexp(sizes)[1])
    for size_class in sorted(set(classes.tolist()) - {0}):
        members = np.flatnonzero(classes == size_class)
        step = max(1, BATCH_POINTS >> size_class)
        for start in range(0, len(members), step):
            places = members[start : start + step]
            group = [curves[k] for k in places.tolist()]
            if (rows := stack(group, sizes[places])).all_finite:
                yield places, rows
            else:
                yield from ((places[k], part) for k, part in batches([c.finite() for c in group]))


def pick(values: NDArray, columns: Index) -> NDArray:
    """Each row's values at that row's columns, which may be one or several."""
    if len(values) == 1:
        return values[0][columns]
    rows = np.arange(len(values))
    return values[rows if columns.ndim == 1 else rows[:, None], columns]


def median(values: Array, where: Mask) -> Array:
    """Each row's (lower) median of the chosen values, or 0 if there are none."""
    count = where.sum(axis=1)
    ordered = np.sort(np.where(where, values, np.inf), axis=1)
    return np.where(count > 0, pick(ordered, np.maximum(count - 1, 0) // 2), 0.0)


def middle(a: Array, b: Array, c: Array) -> Array:
    """The median of three arrays."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def stack(curves: Sequence[Curve], size: Index) -> Rows:
    """Pad curves whose lengths are `size`, and sort them if all their points are finite."""
    v: Array = np.concatenate([curve.voltage_V for curve in curves])
    i: Array = np.concatenate([curve.current_A for curve in curves])
    last = np.minimum(np.arange(size.max()), size[:, None] - 1)
    if len(v) == last.size:
        rows = Rows(v.reshape(last.shape), i.reshape(last.shape), size)
    else:
        source = (np.cumsum(size) - size)[:, None] + last
        rows = Rows(v[source], i[source], size)
    if (rows.v[:, 1:] < rows.v[:, :-1]).any() and rows.all_finite:
        order = pick(np.argsort(np.where(rows.real, rows.v, np.inf), axis=1, kind="stable"), last)
        return Rows(pick(rows.v, order), pick(rows.i, order), size)
    return rows
