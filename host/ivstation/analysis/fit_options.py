"""What a user may tell a fit: the objective, fixed parameters, a range and the noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

from ivstation.analysis.circuits import FITTED, PARAMETERS, SINGLE_DIODE, TERMS, Circuit, model
from ivstation.curve import Curve
from ivstation.errors import UsageError
from ivstation.result import ASSUMED_TEMPERATURE_K

Range = tuple[float | None, float | None]
OBJECTIVES = ("likelihood", "current")
FIXABLE = tuple(PARAMETERS)
BEST = "best"  # in place of a circuit's name
MAX_SIGMA = 1e6
_SIGMAS = ("sigma_i_A", "sigma_i_rel", "sigma_v_V")


@dataclass(frozen=True)
class FitOptions:
    """Checked on creation. A range's open end, and a noise to estimate, are None."""

    objective: str = OBJECTIVES[0]
    fix: Mapping[str, float] = field(default_factory=dict)
    v_range_V: Range | None = None
    i_range_A: Range | None = None
    sigma_v_V: float | None = None
    sigma_i_rel: float | None = None
    sigma_i_A: float | None = None
    circuit: Circuit | None = field(default=SINGLE_DIODE, kw_only=True)  # None is the best one

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            choices = " or ".join(OBJECTIVES)
            raise UsageError(f"unknown objective {self.objective!r}; choose {choices}")
        _check_fixed(self.fix, self.circuit or SINGLE_DIODE)
        _check_range("voltage", self.v_range_V)
        _check_range("current", self.i_range_A)
        for key, sigma in zip(_SIGMAS, self.sigmas):
            if sigma is not None and not (_is_number(sigma) and sigma >= 0):
                raise UsageError(f"{key} must be a number from 0 up, not {sigma!r}")
            if sigma is not None and sigma > MAX_SIGMA:
                raise UsageError(f"{key} of {sigma:g} is beyond any meter's noise; check its unit")
        if self.sigmas == (0, 0, 0):
            raise UsageError("the noise cannot be 0 in all three parts; leave one to be estimated")
        if self.objective == "current" and self.has_noise:
            raise UsageError("the objective 'current' weighs all points alike; give it no noise")

    @property
    def sigmas(self) -> tuple[float | None, ...]:
        """The current's absolute and relative noise, and the voltage's."""
        return self.sigma_i_A, self.sigma_i_rel, self.sigma_v_V

    @property
    def has_noise(self) -> bool:
        """Whether any part of the noise is given."""
        return self.sigmas != (None, None, None)

    @property
    def needs_auto(self) -> bool:
        """Whether anything is set that the published methods have no place for."""
        return bool(self.fix) or self.has_noise or self.objective != OBJECTIVES[0]

    def for_one_diode(self) -> "FitOptions":
        """The same options for the main diode alone."""
        fix = {key: value for key, value in self.fix.items() if key in PARAMETERS}
        return replace(self, fix=fix, circuit=SINGLE_DIODE)

    def fixed_for(self, curve: Curve) -> list[float]:
        """The values of the fitted parameters, with NaN for the free ones."""
        fix = dict(self.fix)
        if "n" in fix:  # n and B are each other's reciprocal, up to the same factor
            temperature_K = curve.temperature_K or ASSUMED_TEMPERATURE_K
            fix["b_per_V"] = model.ideality(fix["n"], temperature_K, curve.cells_in_series)
        return [float(fix.get(parameter.key, math.nan)) for parameter in FITTED]


def circuit_named(name: str) -> Circuit | None:
    """The circuit that a user names, or None for `best`."""
    if not isinstance(name, str):
        raise UsageError(f"name the circuit with a text such as {BEST!r}, not with {name!r}")
    if name.strip().lower() == BEST:
        return None
    try:
        return Circuit.named(name)
    except UsageError as error:
        raise UsageError(f"{error}; or give {BEST} alone, to let the points choose") from None


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _ends(limits: Range) -> tuple[float, float]:
    low, high = limits
    return -math.inf if low is None else low, math.inf if high is None else high


def _check_fixed(fix: Mapping[str, float], circuit: Circuit) -> None:
    fixable = PARAMETERS | {parameter.key: parameter for parameter in circuit.term_parameters}
    for key, value in fix.items():
        if key not in fixable:
            for term in TERMS.values():
                if any(parameter.key == key for parameter in term.parameters):
                    raise UsageError(f"to fix {key}, name a circuit with the term {term.name}")
            raise UsageError(f"cannot fix {key!r}; choose from {', '.join(fixable)}")
        if not _is_number(value):
            raise UsageError(f"{key} must be fixed at a number, not {value!r}")
        if value > (parameter := fixable[key]).highest:
            raise UsageError(
                f"{key} must be fixed at {parameter.highest:g} or below, not {value:g}"
            )
        if not parameter.allows(value):
            low = f"{parameter.lowest:g}"
            bound = f"at {low} or above" if parameter.may_be_lowest else f"above {low}"
            raise UsageError(f"{key} must be fixed {bound}, not at {value:g}")
    if "n" in fix and "b_per_V" in fix:
        raise UsageError("n and b_per_V are the same parameter; fix one of them")


def _check_range(quantity: str, limits: Range | None) -> None:
    try:
        low, high = _ends((None, None) if limits is None else limits)
        ordered = low < high
    except (TypeError, ValueError):
        ordered = False
    if not ordered:
        raise UsageError(f"the {quantity} range must be a low and a higher limit, not {limits!r}")
