"""What a joint fit returns."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ivstation.analysis.spice_model.equations import PARAMETERS, Device
from ivstation.analysis.spice_model.search import TERMS
from ivstation.curve import Array
from ivstation.formatting import Readable, block, quantity

_BEYOND_CARD = {key for term in TERMS.values() if not term.on_card for key in term.keys}


@dataclass(frozen=True)
class Miss:
    """The RMS of ln(I_model / I) over one sweep's points above the noise floor, in percent.

    `card_percent` is that of the plain card with the default GMIN. None means that no point stands
    above the floor.
    """

    name: str
    temperature_K: float
    bias: str  # "forward" or "reverse"
    reach_V: float
    points: int
    floor_A: float
    percent: float | None
    card_percent: float | None
    limit_percent: float

    @property
    def too_large(self) -> bool:
        """Whether the model fails to describe this sweep."""
        return (self.percent or 0) > self.limit_percent

    def __str__(self) -> str:
        floor = quantity(float(f"{self.floor_A:.2g}"), unit="A")
        if self.percent is None:
            return f"no point above the noise floor of {floor}"
        return (
            f"{worded(self.percent)} (plain card: {worded(self.card_percent or 0)}), "
            f"{self.points} points above {floor}, to {self.reach_V:.3g} V"
        )


def worded(percent: float) -> str:
    """A miss in percent, or as a factor where a logarithm is no longer a share."""
    return f"{percent:.2f} %" if percent < 50 else f"a factor of {math.exp(percent / 100):.3g}"


class Skipped(NamedTuple):
    """A curve that is no part of the fit."""

    name: str
    reason: str


class JointRecord(TypedDict):
    """A `JointModel` as JSON values."""

    params: dict[str, float]
    card_params: dict[str, float]
    stderr: dict[str, float | None]
    held: dict[str, str]
    nominal_K: float
    cells: int
    terms: list[str]
    card_lacks: list[str]
    eg_xti_correlation: float | None
    misses: list[dict[str, object]]
    left_out: list[dict[str, str]]
    flags: list[str]
    warnings: list[str]


@dataclass(frozen=True, repr=False, kw_only=True)
class JointModel(Readable):
    """One diode model for all temperatures. Parameters go by SPICE's names, in SI units and eV.

    N, EG and XTI are those of the whole string of `cells`. `held` says why a parameter was not
    fitted. `card_params` are those of the plain card. `warnings` spell out the `flags`, and
    whatever was assumed of a curve.
    """

    params: Mapping[str, float]
    card_params: Mapping[str, float]
    stderr: Mapping[str, float | None]
    held: Mapping[str, str]
    nominal_K: float
    cells: int
    card_only: bool
    terms: tuple[str, ...]
    eg_xti_correlation: float | None
    misses: tuple[Miss, ...]
    left_out: tuple[Skipped, ...]
    flags: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def card_lacks(self) -> list[str]:
        """The terms that a plain `.model` card cannot express."""
        return [name for name in self.terms if not TERMS[name].on_card]

    def current(self, voltage_V: ArrayLike, temperature_K: float) -> Array:
        """The subcircuit's current into the anode, in amperes."""
        v = np.asarray(voltage_V, float)
        return Device(self.params, self.nominal_K).current_A(v, np.full(v.shape, temperature_K))

    def parameter_rows(self) -> list[tuple[str, str]]:
        """Each parameter with its standard error, or with why it has none."""
        rows = [("TNOM", f"{self.nominal_K:.2f} K")]
        for key, value in self.params.items():
            text = quantity(value, self.stderr[key], PARAMETERS[key].unit)
            if self.stderr[key] is None:
                text += f", {self.held.get(key, 'not fixed by the data')}"
            rows.append((key, text))
        return [*rows, ("terms", ", ".join(self.terms) or "the diode and RS alone")]

    def miss_rows(self) -> list[tuple[str, str]]:
        """The miss of each sweep."""
        return [(f"{miss.temperature_K:.2f} K {miss.bias}", str(miss)) for miss in self.misses]

    def __str__(self) -> str:
        parameters = block("One model for all temperatures", self.parameter_rows())
        return f"{parameters}\n{block('RMS miss', self.miss_rows())}"

    def to_dict(self) -> JointRecord:
        """The model as JSON values."""
        return {
            "params": dict(self.params),
            "card_params": dict(self.card_params),
            "stderr": dict(self.stderr),
            "held": dict(self.held),
            "nominal_K": self.nominal_K,
            "cells": self.cells,
            "terms": list(self.terms),
            "card_lacks": self.card_lacks,
            "eg_xti_correlation": self.eg_xti_correlation,
            "misses": [asdict(miss) for miss in self.misses],
            "left_out": [skipped._asdict() for skipped in self.left_out],
            "flags": list(self.flags),
            "warnings": list(self.warnings),
        }


def on_card(values: Mapping[str, float]) -> dict[str, float]:
    """The parameters that a plain `.model` card takes."""
    return {key: value for key, value in values.items() if key not in _BEYOND_CARD}
