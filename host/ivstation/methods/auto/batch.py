"""Curves as the rows of padded arrays, and the row-wise statistics that the fit needs."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivstation.curve import Array, Curve
from ivstation.pv.rows import pick, stack

Mask = NDArray[np.bool_]
Rows = NDArray[Any]  # a mask or indices
TINY = 1e-150  # its square is still a float
MAX_BATCH_POINTS = 50_000  # keeps the working arrays in the processor's cache
MAX_PADDING = 1.5  # longest curve of a batch over its shortest


class Batch(NamedTuple):
    """One curve a row, in voltage order. The points in `use` come first; the rest is padding."""

    v: Array
    i: Array
    use: Mask

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Batch":
        """Pad and sort curves of finite points."""
        count = np.array([len(curve.voltage_V) for curve in curves])
        rows = stack(curves, count)
        return cls(rows.v, rows.i, rows.real)

    @property
    def points(self) -> Rows:
        """The number of points in each row."""
        return self.use.sum(axis=1)

    def take(self, rows: Rows | slice) -> "Batch":
        """Some of the curves."""
        return Batch(self.v[rows], self.i[rows], self.use[rows])

    def first(self, count: Rows) -> "Batch":
        """The lowest `count` points of each curve, padded with the last of them."""
        if (count == self.points).all():
            return self
        columns = np.arange(self.v.shape[1])
        source = np.minimum(columns, count[:, None] - 1)
        return Batch(pick(self.v, source), pick(self.i, source), columns < count[:, None])

    def despiked(self) -> "Batch":
        """Each current as the median of five neighbours, which leaves a rising curve as it is."""
        padded = np.concatenate([self.i[:, [0, 0]], self.i, self.i[:, [-1, -1]]], axis=1)
        a, b, c, d, e = (padded[:, k : k + self.i.shape[1]] for k in range(5))
        low = np.maximum(np.minimum(a, b), np.minimum(d, e))
        high = np.minimum(np.maximum(a, b), np.maximum(d, e))
        return self._replace(i=np.clip(c, np.minimum(low, high), np.maximum(low, high)))

    def thinned(self, points: int) -> "Batch":
        """At most that many points of each curve, evenly spread by rank.

        Reverse bias takes at most half, or a long reverse sweep would crowd out the junction.
        """
        if self.v.shape[1] <= points:
            return self
        count = self.points[:, None]
        kept, columns = np.minimum(count, points), np.arange(min(points, self.v.shape[1]))
        source = np.minimum(columns, kept - 1) * (count - 1) // np.maximum(kept - 1, 1)
        reverse = (self.use & (self.v < 0)).sum(axis=1, keepdims=True)
        forward = count - reverse
        high = np.minimum(forward, kept // 2)  # the points taken from forward bias
        low, rank = kept - high, np.minimum(columns, kept - 1)
        shared = np.where(
            rank < low,
            rank * reverse // low,
            reverse + (rank - low) * (forward - 1) // np.maximum(high - 1, 1),
        )
        source = np.where((reverse > forward) & (count > points), shared, source)
        return Batch(pick(self.v, source), pick(self.i, source), columns < kept)


def sweep_order(curves: Sequence[Curve], batch: Batch) -> Rows:
    """The columns of the curves' batch in the order measured, with those out of use last."""
    v = np.full_like(batch.v, np.inf)
    for row, curve in zip(v, curves):
        row[: len(curve)] = curve.voltage_V
    measured = np.argsort(v, axis=1, kind="stable")
    return np.argsort(np.where(batch.use, measured, v.shape[1]), axis=1, kind="stable")


def groups(lengths: Sequence[int]) -> Iterator[list[int]]:
    """Indices of curves of similar length, a batch at a time."""
    group: list[int] = []
    for index in sorted(range(len(lengths)), key=lengths.__getitem__):
        length = lengths[index]
        if group and (
            length > MAX_PADDING * lengths[group[0]] or length * len(group) > MAX_BATCH_POINTS
        ):
            yield group
            group = []
        group.append(index)
    if group:
        yield group


def as_view(rows: Rows, count: int) -> Rows | slice:
    """Rising indices among `count` rows, as a slice if they are all, which spares copies."""
    return slice(None) if len(rows) == count else rows


def median(values: Array, where: Mask) -> Array:
    """Each row's median over the marked points, as a column. Zero where none is marked."""
    count = where.sum(axis=1, keepdims=True)
    ordered = np.sort(np.where(where, values, np.inf), axis=1)
    return np.where(count > 0, (pick(ordered, (count - 1) // 2) + pick(ordered, count // 2)) / 2, 0)


def dot(a: Array, b: Array) -> Array:
    """Each row's sum of products."""
    return (a[:, None, :] @ b[:, :, None])[:, 0, 0]


def mean(values: Array, weight: Array | Mask) -> Array:
    """Each row's weighted mean, as a column."""
    share = np.asarray(weight, float)
    return (dot(values, share) / (share.sum(axis=1) + TINY))[:, None]


def line(x: Array, y: Array, weight: Array | Mask) -> tuple[Array, Array]:
    """The slope and intercept of each row's weighted straight line, as columns."""
    weight = weight / (weight.sum(axis=1, keepdims=True) + TINY)
    x_mean, y_mean = dot(x, weight)[:, None], dot(y, weight)[:, None]
    x = x - x_mean
    weight *= x
    slope = (dot(y - y_mean, weight) / (dot(x, weight) + TINY))[:, None]
    return slope, y_mean - slope * x_mean
