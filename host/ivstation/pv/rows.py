"""Many curves as the rows of one array, so that NumPy works on all of them at once."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.curve import Array, Curve

Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
BATCH_POINTS = 50_000  # keeps the arrays in the processor's cache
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
    """The curves of finite points in groups of like length, each with its places in `curves`.

    Curves too short to have a shape are left out.
    """
    sizes = np.array([len(curve.voltage_V) for curve in curves], dtype=np.intp)
    classes = np.where(sizes < MIN_POINTS, 0, np.frexp(sizes)[1])
    for size_class in sorted(set(classes.tolist()) - {0}):
        members = np.flatnonzero(classes == size_class)
        step = max(1, BATCH_POINTS >> size_class)
        for start in range(0, len(members), step):
            places = members[start : start + step]
            yield places, stack([curves[k] for k in places.tolist()], sizes[places])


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
    """Sort and pad curves of finite points, whose lengths are `size`."""
    last = np.minimum(np.arange(size.max()), size[:, None] - 1)
    source = (np.cumsum(size) - size)[:, None] + last
    v: Array = np.concatenate([curve.voltage_V for curve in curves]).take(source)
    i: Array = np.concatenate([curve.current_A for curve in curves]).take(source)
    if (v[:, 1:] < v[:, :-1]).any():
        padded = np.where(np.arange(v.shape[1]) < size[:, None], v, np.inf)
        order = pick(np.argsort(padded, axis=1, kind="stable"), last)
        v, i = pick(v, order), pick(i, order)
    return Rows(v, i, size)
