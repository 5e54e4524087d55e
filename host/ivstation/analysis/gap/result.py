"""What a band-gap analysis returns."""

from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import TypedDict, cast

from ivstation.accuracy import SOURCES
from ivstation.formatting import Readable, block, explain, quantity
from ivstation.result import ONE_DIODE, FitResult

_PARTS = {"scatter": "scatter", **SOURCES, "temperature_span": "temperature span"}
_ELECTRICAL = ("voltage_gain", "voltage_offset_V", "current_gain", "current_offset_A")


@dataclass(frozen=True)
class GapEstimate:
    """One estimator's E_G. If it has none, `error` says why.

    `stderr_eV` joins `scatter_eV`, which differs from curve to curve, and `offset_eV`, which comes
    from the thermometer's offset and span. `curve_values` has one value for each curve that
    counted: I_S in A (`joint`, `cataldo`) or a cell's junction in V at `current_A` (`vt`).
    `uncertainty_eV` is the total, with the meters' errors, and `budget` has its parts in eV.
    """

    e_g_eV: float | None = None
    stderr_eV: float | None = None
    scatter_eV: float | None = None
    offset_eV: float | None = None
    prefactor: float | None = None  # in A / K^delta
    n: float | None = None
    current_A: float | None = None
    curve_values: list[float] = field(default_factory=list, repr=False)
    flags: tuple[str, ...] = ()
    error: str | None = None
    uncertainty_eV: float | None = field(default=None, kw_only=True)
    budget: dict[str, float] | None = field(default=None, kw_only=True, repr=False)


@dataclass(frozen=True)
class Richardson:
    """The line of a Richardson plot. A* needs the area, and is known to within a factor."""

    barrier_eV: float
    stderr_eV: float
    area_a_star_A_K2: float | None
    a_star_A_cm2_K2: float | None
    a_star_factor: float | None
    uncertainty_eV: float | None = field(default=None, kw_only=True)  # the barrier's total


@dataclass(frozen=True)
class ModifiedRichardson(Richardson):
    """A Richardson plot less the bend of a Gaussian barrier. It owes nothing to a given A*."""

    variance_V2: float = field(kw_only=True)  # of the barrier, which makes the plot straight


@dataclass(frozen=True)
class ApparentBarrier:
    """What one curve shows: the barrier that its I_S implies, and its n."""

    temperature_K: float
    barrier_eV: float
    stderr_eV: float
    uncertainty_eV: float
    n: float
    n_stderr: float
    n_uncertainty: float


@dataclass(frozen=True)
class GaussianBarrier:
    """A Schottky barrier with a Gaussian spread, at zero bias, after Werner and Güttler.

    Each `stderr` holds the scatter and the thermometer, and each `uncertainty` the meters too. The
    variance is as fitted and may be negative, which makes `sigma_V` 0. `rho2` and `rho3_V` are the
    slopes of the mean and of the variance against the voltage. `area_a_star_A_K2` is taken as exact
    if `a_star_given`, and else fitted. `misfit_eV` is the RMS of `apparent` about the model.
    """

    mean_eV: float
    mean_stderr_eV: float
    mean_uncertainty_eV: float
    sigma_V: float
    sigma_stderr_V: float
    sigma_uncertainty_V: float
    variance_V2: float
    variance_stderr_V2: float
    variance_uncertainty_V2: float
    rho2: float
    rho2_stderr: float
    rho2_uncertainty: float
    rho3_V: float
    rho3_stderr_V: float
    rho3_uncertainty_V: float
    _: KW_ONLY
    a_star_given: bool
    area_a_star_A_K2: float | None
    misfit_eV: float
    apparent: list[ApparentBarrier] = field(repr=False)  # from cold to warm
    modified_richardson: ModifiedRichardson | None  # None with too few temperatures
    flags: tuple[str, ...] = ()

    @property
    def rows(self) -> list[tuple[str, str]]:
        """The mean and the spread, in words."""
        return [
            ("mean barrier", quantity(self.mean_eV, self.mean_uncertainty_eV, "eV")),
            ("σ", quantity(self.sigma_V, self.sigma_uncertainty_V, "V")),
        ]


class BandGapRecord(TypedDict):
    """A `BandGapResult` as JSON values. Each nested result has the fields of its class."""

    estimator: str
    ok: bool
    error: str | None
    e_g_eV: float | None
    stderr_eV: float | None
    xti: float | None
    delta: float | None
    prefactor: float | None
    n: float | None
    temperature_error_K: float
    temperature_scatter_K: float
    temperature_span_percent: float
    flags: list[str]
    estimates: dict[str, dict[str, object]]
    richardson: dict[str, float | None] | None
    fits: list[dict[str, object]]
    used: list[bool]
    left_out: list[str | None]
    uncertainty_eV: float | None
    budget: dict[str, float] | None
    uncertainty_note: str
    budget_rows: list[list[str]]
    gaussian_barrier: dict[str, object] | None
    circuit: str


@dataclass(frozen=True, repr=False)
class BandGapResult(Readable):
    """E_G from a temperature series, for I_S = prefactor T^delta exp(-E_G / n k T).

    `xti` is SPICE's, n times `delta`. `estimates` holds every estimator under that same law.
    `fits`, `used` and `left_out` (the reason, or None) have one entry a curve, in the order given.
    `uncertainty_eV` is the total standard uncertainty, and `budget` has its parts in eV.
    I_S and n are those of the main diode of `circuit`. A curve may do without its terms.
    """

    estimator: str
    ok: bool
    error: str | None = None
    e_g_eV: float | None = None
    stderr_eV: float | None = None
    xti: float | None = None
    delta: float | None = None
    prefactor: float | None = None  # in A / K^delta
    n: float | None = None
    temperature_error_K: float = 0.0
    temperature_scatter_K: float = 0.0
    temperature_span_percent: float = 0.0
    flags: list[str] = field(default_factory=list)
    estimates: dict[str, GapEstimate] = field(default_factory=dict, repr=False)
    richardson: Richardson | None = None
    fits: list[FitResult] = field(default_factory=list, repr=False)
    used: list[bool] = field(default_factory=list, repr=False)
    left_out: list[str | None] = field(default_factory=list, repr=False)
    uncertainty_eV: float | None = field(default=None, kw_only=True)
    budget: dict[str, float] | None = field(default=None, kw_only=True, repr=False)
    gaussian_barrier: GaussianBarrier | None = field(default=None, kw_only=True)
    circuit: str = field(default=ONE_DIODE, kw_only=True)

    def __str__(self) -> str:
        rows = [("failed", str(self.error))]
        if self.ok:
            rows = [
                ("E_G", self._value),
                ("±", self.uncertainty_note),
                ("estimator", self.estimator),
                *self.circuit_rows,
                ("assumes", self.law),
                ("n", quantity(self.n)),
                ("curves", f"{sum(self.used)} of {len(self.used)}"),
            ]
        if line := self.richardson:
            total_eV = line.uncertainty_eV or line.stderr_eV
            rows.append(("barrier", quantity(line.barrier_eV, total_eV, "eV")))
        if self.gaussian_barrier:
            rows += self.gaussian_barrier.rows
        chosen = any(fit.circuit_chosen for fit in self.fits)
        return block("Band gap", rows + [("flag", explain(flag, chosen)) for flag in self.flags])

    def __repr__(self) -> str:
        flags = f"; flags: {' '.join(self.flags)}" if self.flags else ""
        outcome = f"E_G = {self._value}" if self.ok else f"failed: {self.error}"
        return f"<BandGapResult by {self.estimator}: {outcome}{flags}>"

    @property
    def _value(self) -> str:
        return quantity(self.e_g_eV, self.uncertainty_eV or self.stderr_eV, "eV")

    @property
    def uncertainty_note(self) -> str:
        """What the total covers, in words."""
        budget = self.budget or {}
        missing = [SOURCES[source] for source in _ELECTRICAL if source not in budget]
        if len(missing) == len(_ELECTRICAL):
            return "the scatter and the thermometer alone, as no accuracy is stated for the meters"
        note = f"the total standard uncertainty, of {', '.join(_PARTS[key] for key in budget)}"
        return note + f"; not stated: {', '.join(missing)}" * bool(missing)

    @property
    def budget_rows(self) -> list[tuple[str, str]]:
        """The parts of the total down to a hundredth of it, the largest first."""
        ranked = sorted((self.budget or {}).items(), key=lambda part: -part[1])
        least_eV = (self.uncertainty_eV or 0) / 100
        return [(_PARTS[key], f"{x:.2g} eV") for key, x in ranked if x > least_eV]

    @property
    def circuit_rows(self) -> list[tuple[str, str]]:
        """A row that names the circuit, unless that is one diode."""
        words = f"{self.circuit}, of which E_G is the main diode's"
        return [] if self.circuit == ONE_DIODE else [("circuit", words)]

    @property
    def used_fits(self) -> list[FitResult]:
        """The fits of the curves that counted."""
        return [fit for fit, used in zip(self.fits, self.used) if used]

    @property
    def law(self) -> str:
        """The assumed power of T, in words."""
        return f"I_S = A T^{self.delta or 0:.3g} exp(-E_G / nkT), SPICE's XTI = {self.xti or 0:.3g}"

    def to_dict(self) -> BandGapRecord:
        """The result as JSON values."""
        words = {
            "uncertainty_note": self.uncertainty_note,
            "budget_rows": [*map(list, self.budget_rows)],
        }
        return cast(BandGapRecord, asdict(self) | words)
