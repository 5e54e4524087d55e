"""The released `pv.rows` and `pv.local`, whose rows could also be a lone curve: see `rowwise`."""

from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np

from ivstation._compat import tuples
from ivstation._compat.rowwise import Each, pick
from ivstation.analysis import rows as _rows
from ivstation.analysis.prepare.orientation import oriented_batches
from ivstation.analysis.pv import local_fits, steps
from ivstation.analysis.rows import Index, Mask, Rows
from ivstation.curve import Array, Curve

HEAP_BYTES = 16 << 20
middle = _rows.median_of_three


def __getattr__(name: str) -> Any:
    """The constants and classes of both modules live on."""
    for module in (_rows, local_fits):
        if not name.startswith("_") and hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def keep_heap() -> None:
    """Does nothing. It changed the speed of a batch, and never a result."""


def _indexed(value: Any, index: int | None) -> Any:
    """Every array in a value, with an axis of curves added (None) or taken away (0)."""
    if isinstance(value, tuple | list):
        return getattr(value, "_make", tuple)(_indexed(part, index) for part in value)
    return np.asarray(value)[index] if isinstance(value, np.ndarray | np.generic) else value


def _also_lone(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of a batch take a lone curve, which shows in its rows or its `y`."""

    @wraps(function)
    def either(*args: Any, **kwargs: Any) -> Any:
        given = signature(function).bind(*args, **kwargs).arguments
        if (given["rows"].v if "rows" in given else given["y"]).ndim > 1:
            return function(**given)
        for name in given.keys() & {"i_sc", "i_sc_A", "g", "sigma", "sigma_A"}:
            given[name] = np.float64(given[name])
        return _indexed(function(**{name: _indexed(x, None) for name, x in given.items()}), 0)

    return either


fit = _also_lone(local_fits.fit)
has_steps = _also_lone(steps.stepped)
knee = _also_lone(local_fits.knee)
measure = _also_lone(tuples.locate)
noise_A = _also_lone(local_fits.noise_A)
window = _also_lone(local_fits.window)
without_spikes = _also_lone(local_fits.without_spikes)


def with_axis(self: Rows) -> Rows:
    """The same rows, with an axis of curves even for a lone one."""
    return self if self.size.ndim else _indexed(self, None)


def _lone_if_one(rows: Rows) -> Rows:
    return _indexed(rows, 0) if len(rows.v) == 1 else rows


def stack(curves: Sequence[Curve], size: Index) -> Rows:
    """Pad and sort curves whose lengths are `size`."""
    return Rows.of(curves)


def pack(curves: Sequence[Curve]) -> Rows:
    """`stack`, except that one curve stays lone."""
    return _lone_if_one(Rows.of(curves))


def batches(curves: Sequence[Curve]) -> Iterator[tuple[Index, Rows]]:
    """The curves' finite points in groups of like length, each with its places in `curves`."""
    return ((np.array(places), rows) for places, rows in _rows.batches(curves))


def packs(curves: Sequence[Curve]) -> Iterator[tuple[list[int], Rows]]:
    """`batches`, except that one curve stays lone."""
    return ((places, _lone_if_one(rows)) for places, rows in _rows.batches(curves))


def oriented_packs(curves: list[Curve]) -> Iterator[tuple[list[int], Rows]]:
    """`packs` in our sign convention. Each curve that is turned round is replaced in the list."""
    return ((places, _lone_if_one(rows)) for places, rows in oriented_batches(curves))


def each_of(rows: Rows, values: list[float]) -> Each:
    """A value for each of the rows, in the shape of their `size`."""
    return np.array(values, float) if rows.size.ndim else np.float64(values[0])


def median(values: Array, where: Mask) -> Each:
    """Each row's lower median of the chosen values, or 0 if there are none."""
    size, ordered = _rows.count(where), np.sort(np.where(where, values, np.inf))
    return np.where(size > 0, pick(ordered, np.maximum(size - 1, 0) // 2), 0.0)[()]


def window_item(self: local_fits.Window, place: int) -> Any:
    """One of a window's three arrays."""
    return tuple(self)[place]
