"""What a method returns: an `Estimate` for one curve, or `Estimates` for many."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ivstation.analysis.circuits import SINGLE_DIODE
from ivstation.analysis.circuits.model import Diode
from ivstation.analysis.panels import Panel
from ivstation.curve import Array
from ivstation.errors import FitError

# Under each reason, such as "compliance", "outlier" or "range", the indices of the points.
LeftOut = Mapping[str, tuple[int, ...]]
_Mask = NDArray[np.bool_]
_Rows = NDArray[np.intp] | _Mask


@dataclass(frozen=True)
class Alternative:
    """Another circuit that fits the points as well as the chosen one."""

    circuit: str
    rmse_A: float | None = None


@dataclass(frozen=True)
class Estimate:
    """What a method returns: a junction-form diode, and its standard errors by key."""

    diode: Diode
    stderr: Mapping[str, float | None] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    panels: tuple[Panel, ...] = ()
    rmse_A: float | None = None  # where the method has it already
    left_out: LeftOut = field(default_factory=dict)  # of the points that the method was handed
    circuit: str = field(default=SINGLE_DIODE.name, kw_only=True)
    terms: Mapping[str, float] = field(default_factory=dict, kw_only=True)  # errors in `stderr`
    alternatives: tuple[Alternative, ...] = field(default=(), kw_only=True)

    @classmethod
    def from_station(cls, fit: Mapping[str, Any] | None) -> "Estimate":
        """Read the dictionary that `ivcore.fit.fit_curve` returns. A failed fit raises."""
        if not fit or not fit.get("ok"):
            raise FitError(str((fit or {}).get("reason") or "the station sent no fit"))
        try:
            diode = Diode(*(float(fit[key]) for key in Diode._fields))
            return cls(diode, dict(fit.get("stderr") or {}), tuple(fit.get("flags") or ()))
        except (KeyError, TypeError, ValueError):
            raise FitError("the station's fit is incomplete; refit the curve on the host") from None


Outcome = Estimate | FitError


@dataclass(frozen=True, eq=False)
class Estimates:
    """The outcomes of many curves as columns, so that an ordinary curve needs no `Estimate`.

    A row can be read and written as an `Outcome`, as in a list. In `errors` and `rmse_A`, NaN is
    a value that the method does not state, and infinity one that it found to be no finite number.
    """

    diodes: Array  # a row of `Diode`'s fields a curve, and NaN for a refusal
    errors: Array  # the standard errors of those
    rmse_A: Array
    flags: NDArray[np.object_]  # a tuple a curve
    # The outcome of each row that was written as one, for what no column holds. Otherwise None.
    details: NDArray[np.object_]

    @classmethod
    def blank(cls, curves: int) -> "Estimates":
        """Rows that are yet to be written."""
        diodes, errors = np.full((2, curves, len(Diode._fields)), np.nan)
        flags, details = objects([()] * curves), np.full(curves, None)
        return cls(diodes, errors, np.full(curves, np.nan), flags, details)

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> "Estimates":
        """The outcomes of single curves, in the same order."""
        listed = list(outcomes)
        estimates = cls.blank(len(listed))
        for row, outcome in enumerate(listed):
            estimates[row] = outcome
        return estimates

    def __len__(self) -> int:
        return len(self.diodes)

    def __iter__(self) -> Iterator[Outcome]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, row: int) -> Outcome:
        details, flags = self.details[row], self.flags[row]
        if isinstance(details, FitError):
            return details
        if isinstance(details, Estimate):
            return details if details.flags is flags else replace(details, flags=flags)
        errors = zip(Diode._fields, self.errors[row].tolist())
        stderr = {key: error for key, error in errors if not math.isnan(error)}
        return Estimate(Diode(*self.diodes[row].tolist()), stderr, flags, (), self.rmse_A.item(row))

    def __setitem__(self, row: int, outcome: Outcome) -> None:
        self.details[row] = outcome
        if isinstance(outcome, FitError):
            self.diodes[row] = self.errors[row] = self.rmse_A[row] = np.nan
            self.flags[row] = ()
            return
        self.diodes[row], self.flags[row] = outcome.diode, tuple(outcome.flags)
        self.errors[row] = [_entry(outcome.stderr.get(key)) for key in Diode._fields]
        self.rmse_A[row] = _entry(outcome.rmse_A)

    def take(self, rows: _Rows) -> "Estimates":
        """A copy for some of the curves."""
        return Estimates(*(column[rows] for column in vars(self).values()))

    def put(self, rows: _Rows, part: "Estimates") -> None:
        """Write these rows from those of `part`."""
        for column, values in zip(vars(self).values(), vars(part).values()):
            column[rows] = values

    def detailed(self) -> list[int]:
        """The rows that may hold more than the columns do, such as a refusal or stray points."""
        return self.details.nonzero()[0].tolist()

    @property
    def refused(self) -> _Mask:
        """Which curves have a reason in place of an estimate."""
        refused = np.zeros(len(self), bool)
        for row in self.detailed():
            refused[row] = isinstance(self.details[row], FitError)
        return refused

    @property
    def physical(self) -> _Mask:
        """`Diode.is_physical` of each curve. A refusal is not."""
        i_s, b, r_s, g, _ = self.diodes.T
        with np.errstate(all="ignore"):
            solvable = (i_s > 0) & (b > 0) & (r_s >= 0) & (r_s * g > -1)
        return solvable & np.isfinite(self.diodes).all(axis=1)

    def flagged(self, *flags: str) -> _Mask:
        """Which curves have any of these flags."""
        return ~np.fromiter(map(frozenset(flags).isdisjoint, self.flags), bool, len(self))

    def flag(self, flag: str, marked: _Mask | None = None) -> None:
        """Give a flag to the marked curves, or to all, unless they have it or are refused."""
        for row in range(len(self)) if marked is None else marked.nonzero()[0].tolist():
            if flag not in self.flags[row] and not isinstance(self.details[row], FitError):
                self.flags[row] += (flag,)


def objects(items: Iterable[object]) -> NDArray[np.object_]:
    """A column with one item a curve, even where the items are tuples."""
    return np.fromiter(items, object)


def finite_or_none(values: Array) -> list:
    """The values as lists of Python's floats, with None for what is not finite."""
    listed = values.astype(object)
    listed[~np.isfinite(values)] = None
    return list(listed.tolist())


def stated(values: Array) -> Array:
    """Errors that a method has computed, as `Estimates` holds them."""
    return np.where(np.isnan(values), np.inf, values)


def _entry(value: object) -> float:
    """One error as `Estimates` holds it. A station may send anything in place of a number."""
    if not isinstance(value, float | int | np.floating):
        return math.nan
    return math.inf if math.isnan(value) else float(value)
