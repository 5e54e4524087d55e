"""Many curves as the rows of padded arrays, so that NumPy works on all of them at once.

The first axis of every array here runs over the curves, and a single curve is a batch of one.
Values at the points have the shape (curves, points). A value for each curve has the shape
(curves,), and `value[:, None]` combines it with the points.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ivstation.curve import Array, Curve

Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
_Record = TypeVar("_Record", bound=NamedTuple)

BATCH_POINTS = 100_000  # Larger batches take more memory, and smaller ones more NumPy calls.
SLICE_POINTS = 12_500  # A formula's temporary arrays for this many points stay in the cache.
MAX_PADDING = 1.5  # The longest curve of a batch over its shortest.
MIN_POINTS = 5  # A shorter curve has no shape to judge.
MANY_MATRICES = 48  # From here on, elimination across all matrices beats LAPACK on each.
MANY_COLUMNS = 128  # From here on, a loop over the points beats `np.minimum.accumulate`.
TINY = 1e-150  # Guards a division. Its square is still a float.


class Rows(NamedTuple):
    """One curve a row, in order of voltage. Past its `size` points, a row repeats the last one."""

    v: Array
    i: Array
    size: Index

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Rows":
        """Pad and sort curves. If any point is not finite, all stay in the order measured."""
        voltages = [curve.voltage_V for curve in curves]
        size, v = np.fromiter(map(len, voltages), np.intp), np.concatenate(voltages)
        i = np.concatenate([curve.current_A for curve in curves])
        if (size == size[0]).all():
            rows = cls(v.reshape(len(size), -1), i.reshape(len(size), -1), size)
        else:
            source = (np.cumsum(size) - size)[:, None] + _padded_columns(size, size.max())
            rows = cls(v[source], i[source], size)
        if (rows.v[:, 1:] < rows.v[:, :-1]).any() and rows.all_finite:
            return rows._reordered(np.where(rows.real, rows.v, np.inf), size)
        return rows

    @property
    def real(self) -> Mask:
        """Which entries are points, not padding."""
        if not self.padded:
            return np.ones(self.v.shape, bool)
        return np.arange(self.v.shape[-1]) < self.size[..., None]

    @property
    def padded(self) -> bool:
        """Whether any row has padding."""
        return bool(np.count_nonzero(self.size < self.v.shape[-1]))

    @property
    def all_finite(self) -> bool:
        """Whether no point holds a NaN or an infinity."""
        return bool(np.isfinite(self.v).all() and np.isfinite(self.i).all())

    def without_padding(self, marked: Mask) -> Mask:
        """The marked entries that are points."""
        return marked & self.real if self.padded else marked

    def zero_padded(self, values: Array) -> Array:
        """The values, with 0 in the padding."""
        return values * self.real if self.padded else values

    def roughness_A(self) -> Array:
        """The lower median of |I[k-1] - 2 I[k] + I[k+1]| along each curve."""
        sizes_A = np.diff(self.i, 2)
        np.abs(sizes_A, out=sizes_A)
        if self.padded:
            sizes_A[~self.real[..., 2:]] = np.inf
        sizes_A.sort()
        centre = np.maximum(self.size - 3, 0) // 2
        return np.where(self.size > 2, pick(sizes_A, centre), 0)

    def take(self, rows: Index | Mask | slice) -> "Rows":
        """Some of the curves."""
        return Rows(self.v[rows], self.i[rows], self.size[rows])

    def slices(self, points: int = SLICE_POINTS) -> Iterator[tuple[slice, "Rows"]]:
        """The curves a few at a time, without copies, for work that needs many arrays at once."""
        step = max(points // self.v.shape[1], 1)
        for first in range(0, len(self.v), step):
            yield (rows := slice(first, first + step)), self.take(rows)

    def keep(self, points: Mask) -> "Rows":
        """The marked points, of which each curve needs at least one. The width stays the same."""
        points = self.without_padding(points)
        size = count(points)
        return self if (size == self.size).all() else self._reordered(~points, size)

    def _reordered(self, key: Array | Mask, size: Index) -> "Rows":
        """The first `size` points of each curve, in order of `key`."""
        order = np.argsort(key, kind="stable")
        order = pick(order, _padded_columns(size, key.shape[-1]))
        return Rows(pick(self.v, order), pick(self.i, order), size)


Batch = tuple[list[int], Rows]  # The places of some curves in their list, and their rows.


def _padded_columns(size: Index, width: int) -> Index:
    """Which of its curve's points each entry of a padded row holds."""
    return np.minimum(np.arange(width), size[..., None] - 1)


def groups(lengths: Sequence[int], points: int = BATCH_POINTS) -> Iterator[list[int]]:
    """Indices of curves of similar length, in batches of up to so many points."""
    order = sorted(range(len(lengths)), key=lengths.__getitem__)
    rising, first = sorted(lengths), 0
    while first < len(order):
        alike = bisect_right(rising, MAX_PADDING * rising[first])
        end = min(alike, first + max(points // max(rising[alike - 1], 1), 1))
        yield order[first:end]
        first = end


def batches(curves: Sequence[Curve]) -> Iterator[Batch]:
    """The curves' finite points in batches of similar length, each with its places in `curves`.

    Curves of fewer than `MIN_POINTS` finite points are left out.
    """
    sizes = [len(curve.voltage_V) for curve in curves]
    for group in groups(sizes):
        if not (places := [k for k in group if sizes[k] >= MIN_POINTS]):
            continue
        if (rows := Rows.of([curves[k] for k in places])).all_finite:
            yield places, rows
            continue
        for among, part in batches([curves[k].finite() for k in places]):
            yield [places[k] for k in among], part


def replaced(whole: _Record, rows: Index | Mask, part: _Record) -> _Record:
    """A named tuple of arrays, with some of its rows taken from another."""
    arrays = [array.copy() for array in whole]
    for array, values in zip(arrays, part):
        array[rows] = values
    return whole._make(arrays)


def names(marks: Mapping[str, Mask]) -> list[tuple[str, ...]]:
    """For each curve, the names of the masks that mark it, in the order given."""
    found: list[tuple[str, ...]] = [()] * len(next(iter(marks.values())))
    for name, marked in marks.items():
        for row in marked.nonzero()[0].tolist():
            found[row] += (name,)
    return found


# Along each row


def pick(values: NDArray, columns: Index) -> NDArray:
    """Each row's values at its own columns: one column a row, or several that are not negative."""
    if values.size == values.shape[-1]:  # With one row, plain indexing does it.
        return values.ravel()[columns]
    if columns.ndim == 1:
        return values[np.arange(len(values)), columns]
    return values.take(columns + values.shape[1] * np.arange(len(values))[:, None])


def evenly_spread(size: int, most: int) -> Index:
    """At most that many of the places 0 to size - 1, with the first and the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.intp)


def count(mask: Mask) -> Index:
    """How many points of each row are marked."""
    narrowest = np.min_scalar_type(mask.shape[-1])  # Narrow integers add up twice as fast.
    return np.einsum("...p->...", mask, dtype=narrowest).astype(np.intp)


def highest(values: Array) -> Array:
    """Each row's largest value, or NaN if it has one. On short rows this beats `max`."""
    return pick(values, values.argmax(axis=1))


def lowest(values: Array) -> Array:
    """Each row's smallest value, or NaN if it has one."""
    return pick(values, values.argmin(axis=1))


def dot(a: Array, b: Array) -> Array:
    """Each row's sum of products."""
    return np.einsum("...p,...p->...", a, b)


def sums_between(values: Array, edges: Index) -> Array:
    """Each row's sums from one of its rising `edges` up to the next."""
    flat = (edges + values.shape[1] * np.arange(len(values))[:, None]).ravel()
    sums = np.add.reduceat(np.append(values, 0.0), flat).reshape(edges.shape)
    return np.where(np.diff(edges) > 0, sums[:, :-1], 0)


def median(values: Array, where: Mask) -> Array:
    """Each row's median over the marked points, or 0 if none is marked."""
    size = count(where)
    ordered = np.sort(np.where(where, values, np.inf))
    return np.where(size > 0, (pick(ordered, (size - 1) // 2) + pick(ordered, size // 2)) / 2, 0)


def median_of_three(a: NDArray, b: NDArray, c: NDArray) -> NDArray:
    """The middle one of three values, entry by entry."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def shares(weight: Array | Mask) -> Array:
    """The weights scaled to add up to 1 in each row."""
    weight = np.asarray(weight, float)
    return weight / (np.einsum("...p->...", weight)[..., None] + TINY)


def mean(values: Array, weight: Array | Mask) -> Array:
    """Each row's weighted mean."""
    share = np.asarray(weight, float)
    return dot(values, share) / (share.sum(axis=-1) + TINY)


def line(x: Array, y: Array, weight: Array | Mask) -> tuple[Array, Array]:
    """The slope and intercept of each row's straight line, by weighted least squares."""
    weight = shares(weight)
    x_mean, y_mean = dot(x, weight), dot(y, weight)
    x = x - x_mean[..., None]
    weight *= x
    slope = dot(y - y_mean[..., None], weight) / (dot(x, weight) + TINY)
    return slope, y_mean - slope * x_mean


# Down each column, which is quicker where each point depends on the one before


def running_minimum(values: Array) -> Array:
    """The lowest value so far, down each column. May write over `values`."""
    if values[0].size < MANY_COLUMNS:
        return np.minimum.accumulate(values)
    for before, here in pairwise(values):
        np.minimum(before, here, out=here)
    return values


# One small matrix for each curve


def inverse(matrices: Array) -> Array:
    """The inverse of each positive definite matrix. A singular one raises `LinAlgError`."""
    if len(matrices) < MANY_MATRICES:
        return np.asarray(np.linalg.inv(matrices), float)
    # Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting.
    work = matrices.transpose(1, 2, 0).copy()
    for k in range(len(work)):
        column = work[:, k].copy()
        if (column[k] <= 0).any():
            return np.asarray(np.linalg.inv(matrices), float)
        work[:, k], work[k, k] = 0, 1
        work[k] /= column[k]
        for other in (*range(k), *range(k + 1, len(work))):
            work[other] -= column[other] * work[k]
    return np.ascontiguousarray(work.transpose(2, 0, 1))


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)
