"""What a trend finds. Each `…_stderr` is one standard error, from the scatter of the points."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Literal, TypedDict

import numpy as np

from ivstation.analysis.trends.lines import Line, block_means
from ivstation.analysis.trends.readings import CONDITIONS, FIGURES, LeftOut, Readings
from ivstation.curve import Array
from ivstation.formatting import Readable, block, figure_text, local_time, quantity

Against = Literal["time", "irradiance", "temperature"]
Row = tuple[str, str]
Cell = str | float | None

HOUR_S = 3600.0
YEAR_H = 8766.0
_PER_KELVIN = {"%": (100, "percentage points"), "A/cm²": (1e6, "µA/cm²")}
MAX_SHOWN_POINTS = 2000  # A longer log is shown as the means of this many stretches.


@dataclass(frozen=True)
class Loss:
    """One figure against time. A loss is positive, and time counts from the first point."""

    initial: float  # in the figure's unit
    slope_per_s: float
    slope_per_s_stderr: float
    loss_percent_per_h: float
    loss_percent_per_h_stderr: float
    degrees_of_freedom: int
    significant: bool  # whether the slope differs from 0, at 95 %
    linear: bool  # if not, the rate is only a mean
    t80_s: float | None
    t80_s_stderr: float | None
    t80_kind: Literal["interpolated", "extrapolated"] | None

    def text(self, span_s: float) -> str:
        """The rate, in a unit that suits the length of the series, and T80."""
        hours, unit = (YEAR_H, "%/year") if span_s > YEAR_H * HOUR_S / 2 else (1.0, "%/h")
        rate, error = hours * self.loss_percent_per_h, hours * self.loss_percent_per_h_stderr
        words = f"{'loses' if rate > 0 else 'gains'} {quantity(abs(rate), error, unit)}"
        if not self.linear:
            words += " on average (not linear)"
        elif not self.significant:
            words = f"no significant change ({quantity(-rate, error, unit)})"
        if self.t80_s is None:
            return words
        t80_h, error_h = self.t80_s / HOUR_S, (self.t80_s_stderr or 0) / HOUR_S
        words += f"; T80 {quantity(t80_h, error_h, 'h')}, {self.t80_kind}"
        if self.t80_kind == "extrapolated":
            words += f" to {self.t80_s / span_s:.1f} times the time measured"
        return words


@dataclass(frozen=True)
class Coefficient:
    """One figure against temperature, over the range in which it is linear."""

    value: float  # in the figure's unit, at `reference_K`
    reference_K: float
    per_K: float
    per_K_stderr: float
    percent_per_K: float
    percent_per_K_stderr: float
    degrees_of_freedom: int
    from_K: float
    to_K: float
    linear: bool  # False if even that range bends

    def text(self, unit: str) -> str:
        """The absolute and the relative coefficient."""
        factor, unit = _PER_KELVIN.get(unit, (1, unit))
        absolute = quantity(factor * self.per_K, factor * self.per_K_stderr, unit) + "/K"
        relative = quantity(self.percent_per_K, self.percent_per_K_stderr, "%/K")
        return (
            f"{absolute}, {relative} of its value at {self.reference_K:.0f} K; "
            f"{self.from_K:.0f} to {self.to_K:.0f} K" + ("" if self.linear else ", not linear")
        )


@dataclass(frozen=True)
class ZeroKelvin:
    """The linear part of V_oc(T), continued to 0 K."""

    v_oc_V: float
    v_oc_V_stderr: float
    activation_energy_eV: float  # the same for one cell
    activation_energy_eV_stderr: float
    from_K: float
    to_K: float

    def __str__(self) -> str:
        words = quantity(self.v_oc_V, self.v_oc_V_stderr, "V")
        if self.activation_energy_eV != self.v_oc_V:
            each = quantity(self.activation_energy_eV, self.activation_energy_eV_stderr, "V")
            words += f" ({each} a cell)"
        return f"{words}, from the line over {self.from_K:.0f} to {self.to_K:.0f} K"

    def row(self) -> Row:
        """A label and the value."""
        return "V_oc at 0 K", str(self)


@dataclass(frozen=True)
class SunsVoc:
    """What V_oc against the photocurrent says about the junction, free of series resistance."""

    n: float
    n_stderr: float
    degrees_of_freedom: int
    linear: bool  # if not, n is only a mean
    pseudo_fill_factor: float
    pseudo_fill_factor_stderr: float
    pseudo_fill_factor_at: Literal["1000 W/m²", "the brightest light"]
    pseudo_fill_factor_extrapolated: bool  # no light was as weak as its maximum power point needs
    i_sc_exponent: float | None  # 1 if I_sc is proportional to the irradiance
    i_sc_exponent_stderr: float | None

    def chief_rows(self) -> Iterator[Row]:
        """The labels and values of n and the pseudo fill factor."""
        yield "n", quantity(self.n, self.n_stderr) + ("" if self.linear else " on average")
        fill = figure_text(self.pseudo_fill_factor, self.pseudo_fill_factor_stderr, "%")
        mark = ", extrapolated" * self.pseudo_fill_factor_extrapolated
        yield "pseudo FF", f"{fill} at {self.pseudo_fill_factor_at}{mark}"

    def rows(self) -> Iterator[Row]:
        """Labels and values."""
        yield from self.chief_rows()
        if self.i_sc_exponent is not None:
            yield "I_sc exponent", quantity(self.i_sc_exponent, self.i_sc_exponent_stderr)


@dataclass(eq=False)
class Series:
    """The trend of one sample, at one level of the condition that was not the subject.

    Against time it has `losses`, against irradiance `suns_voc`, and against temperature
    `coefficients` and `zero_kelvin`. The results hold at its temperature and irradiance.
    """

    readings: Readings
    x: Array  # seconds from the first point, the photocurrent, or kelvin
    temperature_K: float | None
    irradiance_W_m2: float | None
    corrected_for: list[str]
    warnings: list[str]
    lines: dict[str, Line] = field(default_factory=dict)  # with the corrected points, for plots
    losses: dict[str, Loss] = field(default_factory=dict)
    suns_voc: SunsVoc | None = None
    coefficients: dict[str, Coefficient] = field(default_factory=dict)
    zero_kelvin: ZeroKelvin | None = None
    sample: str | None = None
    level: str = ""  # such as "298 K", if the sample has several series
    main: bool = True  # whether it is the sample's series nearest to standard conditions

    @property
    def label(self) -> str:
        """What tells it from the other series."""
        return ", ".join(filter(None, [self.sample, self.level]))

    def rows(self) -> Iterator[Row]:
        """Labels and values."""
        if self.losses and self.readings.knows("time_s"):
            yield "from", local_time(self.readings["time_s"][0])
        if self.losses:
            yield "over", f"{self.x[-1] / HOUR_S:.5g} h"
        held = [f"{self.temperature_K:.1f} K"] if self.temperature_K else []
        held += [f"{self.irradiance_W_m2:.4g} W/m²"] if self.irradiance_W_m2 else []
        if held or self.corrected_for:
            held += [f"corrected for {' and '.join(self.corrected_for)}"] * bool(self.corrected_for)
            yield "conditions", ", ".join(held)
        for key, loss in self.losses.items():
            yield FIGURES[key][0], loss.text(self.x[-1])
        if self.losses and not any(loss.t80_s for loss in self.losses.values()):
            yield "T80", "none, as no figure shows a lasting and significant loss"
        for key, coefficient in self.coefficients.items():
            yield FIGURES[key][0], coefficient.text(FIGURES[key][1])
        if self.zero_kelvin:
            yield self.zero_kelvin.row()
        if self.suns_voc:
            yield from self.suns_voc.rows()

    def summary(self) -> str:
        """The chief results on one line."""
        chief = [self.zero_kelvin.row()] if self.zero_kelvin else []
        if self.suns_voc:
            chief += self.suns_voc.chief_rows()
        return "; ".join(map(" ".join, chief or self.rows()))

    def points(self) -> list[dict[str, Cell]]:
        """Each measurement as it was, with only the columns that some have."""
        rows, count = self.readings, len(self.readings)
        keys = [key for key in (*CONDITIONS, *FIGURES) if np.isfinite(rows[key]).any()]
        columns = {key: rows[key] for key in keys}
        if self.losses:
            columns = {"since_first_s": self.x, **columns}
        if rows.is_log and count > MAX_SHOWN_POINTS:
            columns = {key: block_means(x, MAX_SHOWN_POINTS) for key, x in columns.items()}
        return [
            {"name": name, **{k: x if np.isfinite(x) else None for k, x in zip(columns, values)}}
            for name, *values in zip(rows.names, *(x.tolist() for x in columns.values()))
        ]

    def to_dict(self) -> "SeriesRecord":
        """As JSON values."""
        return {
            "label": self.label,
            "sample": self.sample,
            "main": self.main,
            "count": len(self.readings),
            "temperature_K": self.temperature_K,
            "irradiance_W_m2": self.irradiance_W_m2,
            "corrected_for": self.corrected_for,
            "losses": {key: asdict(loss) for key, loss in self.losses.items()},
            "suns_voc": asdict(self.suns_voc) if self.suns_voc else None,
            "coefficients": {key: asdict(each) for key, each in self.coefficients.items()},
            "zero_kelvin": asdict(self.zero_kelvin) if self.zero_kelvin else None,
            "points": self.points(),
        }


class SeriesRecord(TypedDict):
    """A `Series` in JSON. Each result has the fields of its class."""

    label: str
    sample: str | None
    main: bool
    count: int
    temperature_K: float | None
    irradiance_W_m2: float | None
    corrected_for: list[str]
    losses: dict[str, dict[str, Cell]]
    suns_voc: dict[str, Cell] | None
    coefficients: dict[str, dict[str, Cell]]
    zero_kelvin: dict[str, Cell] | None
    points: list[dict[str, Cell]]


class TrendRecord(TypedDict):
    """A `Trend` in JSON."""

    against: Against
    warnings: list[str]
    left_out: list[dict[str, str]]
    series: list[SeriesRecord]


@dataclass(eq=False)
class Trend(Readable):
    """How the figures of merit move with one condition."""

    against: Against
    series: list[Series]
    warnings: list[str]
    left_out: list[LeftOut]
    per_cm2: bool = field(default=False, kw_only=True)  # whether any curve is `Curve.per_cm2`

    @property
    def main(self) -> Series:
        """The first sample's series that is nearest to standard conditions."""
        return next(series for series in self.series if series.main)

    def __str__(self) -> str:
        notes = [("left out", f"{name}: {reason}") for name, reason in self.left_out]
        notes += [("warning", warning) for warning in self.warnings]
        return "\n".join([self.results_text(), *([block("Notes", notes)] if notes else [])])

    def results_text(self) -> str:
        """The results, without the warnings and what was left out."""
        blocks = []
        for series in self.series:
            if series.main:
                title = f"{len(series.readings)} points against {self.against}"
                title = f"{series.label}: {title}" if series.label else title
                title += ", with currents and powers per cm²" * self.per_cm2
                blocks.append(block(title, [*series.rows()]))
        if others := [(each.label, each.summary()) for each in self.series if each.level]:
            blocks.append(block("All series", others))
        return "\n".join(blocks)

    def to_dict(self) -> TrendRecord:
        """As JSON values."""
        return {
            "against": self.against,
            "warnings": self.warnings,
            "left_out": [each._asdict() for each in self.left_out],
            "series": [series.to_dict() for series in self.series],
        }

    def result_rows(self) -> list[dict[str, Cell]]:
        """The results as a table: a row for each series and figure."""
        table: list[dict[str, Cell]] = []
        for series in self.series:
            head: dict[str, Cell] = {"series": series.label, "points": len(series.readings)}
            head |= {key: getattr(series, key) for key in ("temperature_K", "irradiance_W_m2")}
            for key, result in (series.losses | series.coefficients).items():
                table.append({**head, "figure": key, **asdict(result)})
                if key == "v_oc_V" and (zero := series.zero_kelvin):
                    table[-1] |= {
                        f"zero_kelvin_{name}": value
                        for name, value in asdict(zero).items()
                        if name not in ("from_K", "to_K")  # The row has this range already.
                    }
            if series.suns_voc:
                table.append(head | asdict(series.suns_voc))
        return table
