"""What the instrument adds to the uncertainty of a series' result, after JCGM 100:2008, 5.2.

One instrument measured every curve, so each of its errors moves them all together. Its effects on
the curves add with their signs, and only the different errors add in quadrature.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ivstation.accuracy import SOURCES, Accuracy
from ivstation.analysis.budget import Error, Response
from ivstation.analysis.gap.series import Member, Move, Series

_MIN_REACH_K = 1.0  # Over less, the growth of a thermometer's error says nothing of its span.


class Instrument:
    """The electrical errors of a series, and its self-heating, as its curves state them."""

    def __init__(self, series: Series) -> None:
        members = series.members
        self._moves: dict[Error, Move] = {}
        stated = [member.accuracy for member in members]
        self._covered = [
            source
            for source in SOURCES
            if all(getattr(each, source, None) is not None for each in stated)
        ]
        for k, member in enumerate(members):
            if member.accuracy is None:
                continue
            response = Response(member.diode, member.voltage_V, member.current_A, member.fit)
            moves_A = response.moves_A(member.accuracy, member.dark)
            steps = np.nan_to_num(response.steps(moves_A.values()))
            for (error, move_A), (i_s_step, b_step, *_) in zip(moves_A.items(), steps):
                if error not in self._moves:
                    self._moves[error] = _at_rest(series)
                move = self._moves[error]
                move.current_A[k], move.voltage_V[k] = move_A, -move_A / response.slope_S
                move.log_i_s[k] = i_s_step / member.diode.i_s_A
                move.b_per_V[k] = b_step * member.cells

    def budget(self, shift: Callable[[Move], float]) -> dict[str, float]:
        """Each source's part in a result that follows a move by `shift`."""
        parts: dict[str, float] = {}
        for (source, _), move in self._moves.items():
            part = shift(move)
            if math.isfinite(part) and (part or source in self._covered):
                parts[source] = math.hypot(parts.get(source, 0.0), part)
        return parts


def stated_thermometer(members: Sequence[Member]) -> tuple[float, float] | None:
    """The offset in K and the span's error in % that the curves' accuracies imply, if all have one.

    The offset is the smallest error stated. What the largest has beyond it is a stretch.
    """
    stated = [(member.accuracy or Accuracy()).temperature_K for member in members]
    if not stated or None in stated:
        return None
    errors_K = np.array(stated, dtype=float)
    best, worst = int(errors_K.argmin()), int(errors_K.argmax())
    reach_K = abs(members[worst].temperature_K - members[best].temperature_K)
    growth_K = math.sqrt(errors_K[worst] ** 2 - errors_K[best] ** 2)
    return float(errors_K[best]), float(100 * growth_K / reach_K) if reach_K > _MIN_REACH_K else 0.0


def _at_rest(series: Series) -> Move:
    still = [np.zeros_like(member.voltage_V) for member in series.members]
    return Move(still, still.copy(), np.zeros(len(still)), np.zeros(len(still)))
