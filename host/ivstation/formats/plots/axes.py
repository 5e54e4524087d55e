"""How I-V curves are framed for a paper: current density, the power quadrant, limits and labels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix

import numpy as np
from matplotlib.axes import Axes

from ivstation.analysis.circuits.model import ZERO_CELSIUS_K
from ivstation.analysis.fit_options import Range
from ivstation.analysis.pv.scans import source_name
from ivstation.analysis.pv.summary_text import shortened
from ivstation.analysis.view import current_label
from ivstation.curve import Curve
from ivstation.errors import UsageError
from ivstation.formatting import plain
from ivstation.result import Figures

DENSITY_UNIT = "mA/cm²"
MAX_LABEL_CHARACTERS = 28
_HEADROOM = 1.08


@dataclass(frozen=True, kw_only=True)
class Framing:
    """What the axes of an I-V plot show.

    `density` draws mA/cm² of one cell in place of amperes. `quadrant` shows only where lit curves
    deliver power. The limits are (low, high) in the units drawn, with None for an open end, and
    override the quadrant's. `labels` replace the legend's, one for each curve.
    """

    density: bool = False
    quadrant: bool = False
    x_limits: Range | None = None
    y_limits: Range | None = None
    labels: Sequence[str] = ()

    def __post_init__(self) -> None:
        for limits in filter(None, (self.x_limits, self.y_limits)):
            ends = [end for end in limits if end is not None]
            if len(limits) != 2 or not all(map(math.isfinite, ends)) or ends != sorted(set(ends)):
                raise UsageError(f"an axis needs a low limit below its high one, not {limits}")

    def suiting(self, curves: Sequence[Curve]) -> "Framing":
        """This framing, as densities if a curve is per cm² and all can be drawn so."""
        if any(curve.per_cm2 for curve in curves) and all(c.area_cm2 for c in curves if len(c)):
            return replace(self, density=True)
        return self

    def scale(self, curve: Curve) -> float:
        """What turns a curve's amperes into the unit drawn."""
        if not (self.density and len(curve)):
            return 1.0
        if not curve.area_cm2:
            raise UsageError(
                f"{curve.name or 'a curve'} has no area, which a current density needs"
            )
        return 1e3 * curve.cells_in_series / curve.area_cm2

    def current_label(self, lit: bool) -> str:
        """The label of the axis of currents. Amperes go with the ticks, which have prefixes."""
        if not self.density:
            return current_label(lit)
        return f"{'Current density' if lit else '|Current density|'} ({DENSITY_UNIT})"

    def names(self, curves: Sequence[Curve]) -> list[str]:
        """The legend's entries, safe from Matplotlib's markup."""
        if self.labels and len(self.labels) != len(curves):
            raise UsageError(
                f"got {len(self.labels)} labels for {len(curves)} curves; give one each"
            )
        notes = [" (per cm²)" * (curve.per_cm2 and not self.density) for curve in curves]
        return [literal(x) + note for x, note in zip(self.labels or distinct_labels(curves), notes)]

    def limit(self, axes: Axes, curves: Sequence[Curve], figures: Sequence[Figures]) -> None:
        """Set the limits of axes on which delivered current is positive."""
        if self.quadrant:
            lit = [(curve, own) for curve, own in zip(curves, figures) if own != Figures()]
            if not lit:
                raise UsageError("no curve delivers power, so there is no power quadrant to show")
            v_oc_V = [own.v_oc_V or abs(curve.finite().voltage_V).max() for curve, own in lit]
            tops = [
                self.scale(curve)
                * (max(own.i_sc_A or 0, own.i_mp_A or 0) or abs(curve.finite().current_A).max())
                for curve, own in lit
            ]
            axes.set(xlim=(0, _HEADROOM * max(v_oc_V)), ylim=(0, _HEADROOM * max(tops)))
        if self.x_limits:
            axes.set_xlim(*self.x_limits)
            if not self.quadrant:
                fit_height(axes)
        if self.y_limits:
            if axes.get_yscale() == "log" and any(x is not None and x <= 0 for x in self.y_limits):
                raise UsageError("dark curves have a logarithmic axis, whose limits are above 0")
            axes.set_ylim(*self.y_limits)


def fit_height(axes: Axes) -> None:
    """Scale the vertical axis to what lies within the horizontal one."""
    low, high = axes.get_xlim()
    drawn = [
        np.asarray(line.get_xydata())
        for line in axes.lines
        if line.get_transform() == axes.transData
    ]
    x, y = np.concatenate([np.empty((0, 2)), *drawn]).T
    y = y[(low <= x) & (x <= high) & np.isfinite(y)]
    if axes.get_yscale() == "log":
        if len(y := y[y >= axes.get_ylim()[0]]):
            axes.set_ylim(y.min() / 2, y.max() * 2)
    elif len(y) and (margin := 0.06 * np.ptp(y)):
        axes.set_ylim(y.min() - margin, y.max() + margin)


def literal(text: str) -> str:
    """Users' text as Matplotlib will show it: `$` and a leading `_` are its markup."""
    return re.sub("^_", " _", plain(text)).replace("$", r"\$")


def distinct_labels(curves: Sequence[Curve]) -> list[str]:
    """A different label for each curve: its conditions, its sample, or what differs in its name."""
    for labels in ([*map(_conditions, curves)], [curve.sample or "" for curve in curves]):
        if all(labels) and len(set(labels)) == len(curves):
            return labels
    names = [re.sub(r"\.[A-Za-z]\w{0,4}(?=$| \[)", "", source_name(curve)) for curve in curves]
    labels = [Curve([], [], name=name).short_name for name in names]
    if len(set(labels)) < len(labels):
        labels = _without_common_start(names, r".*[/\\]")
    if max(map(len, labels), default=0) > MAX_LABEL_CHARACTERS:
        labels = _without_common_start(labels, r".*[\W_]")
        labels = [
            text[::-1] for text in _without_common_start([x[::-1] for x in labels], r".*[ _-]")
        ]
        labels = [
            text.removesuffix("]") if text.count("]") > text.count("[") else text for text in labels
        ]
    labels = shortened(labels, MAX_LABEL_CHARACTERS)
    counts = Counter(labels)
    return [
        text if text and counts[text] == 1 else f"{text or 'curve'} ({number})"
        for number, text in enumerate(labels, 1)
    ]


def _without_common_start(texts: list[str], whole_parts: str) -> list[str]:
    shared = re.match(whole_parts, commonprefix(texts)) if len(set(texts)) > 1 else None
    return [text[shared.end() :] for text in texts] if shared else texts


def _conditions(curve: Curve) -> str:
    kelvin, light = curve.temperature_K, curve.irradiance_W_m2
    parts = [f"{kelvin - ZERO_CELSIUS_K:.1f} °C"] if kelvin else []
    parts += [f"{light:.4g} W/m²"] if light else []
    return ", ".join(parts)
