"""How well an instrument knows what it measures: the errors that no scatter reveals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ivstation.errors import UsageError

SOURCES = {  # field of `Accuracy`: its name in a budget
    "voltage_gain": "V gain",
    "voltage_offset_V": "V offset",
    "current_gain": "I gain",
    "current_offset_A": "I offset",
    "temperature_K": "temperature",
    "heating_K": "self-heating",
    "area": "area",
    "irradiance": "irradiance",
}
_SHARES = ("voltage_gain", "current_gain", "area", "irradiance")


class CurrentRange(NamedTuple):
    """The errors of one range alone. It reads the currents up to `top_A` that no lower one does."""

    top_A: float
    gain: float
    offset_A: float


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """Standard uncertainties of a measurement, taken as independent. None is not stated.

    The gains, the area and the irradiance are shares: 0.01 is 1 %. For a data sheet's limit of
    ±a, state a / √3. The errors of `ranges` come on top of those that all currents share.
    """

    voltage_gain: float | None = None
    voltage_offset_V: float | None = None
    current_gain: float | None = None
    current_offset_A: float | None = None
    temperature_K: float | None = None
    heating_K: float | None = None  # the junction's uncorrected rise at a dark curve's top power
    area: float | None = None
    irradiance: float | None = None
    ranges: tuple[CurrentRange, ...] = ()

    def __post_init__(self) -> None:
        for key in SOURCES:
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, _checked(key, value, key in _SHARES))
        ranges = (
            CurrentRange(
                math.inf if top_A == math.inf else _checked("a range's top", top_A),
                _checked("a range's gain", gain, share=True),
                _checked("a range's offset", offset_A),
            )
            for top_A, gain, offset_A in self.ranges
        )
        object.__setattr__(self, "ranges", tuple(sorted(ranges)))

    def __str__(self) -> str:
        """The words that `parse` reads."""
        words = [f"{key}={x!r}" for key in SOURCES if (x := getattr(self, key)) is not None]
        return " ".join(words + ["range=" + ":".join(map(repr, each)) for each in self.ranges])

    @classmethod
    def parse(cls, text: str) -> "Accuracy":
        """From words such as `voltage_gain=0.1% temperature_K=0.5 range=1e-6:0.2%:1e-11`."""
        values: dict[str, float] = {}
        ranges = []
        for word in text.replace(" %", "%").replace(",", " ").split():
            key, _, value = word.partition("=")
            if key in values:
                raise UsageError(f"the accuracy names {key} twice; give it once")
            try:
                if key == "range":
                    top_A, gain, offset_A = value.split(":")
                    ranges.append(CurrentRange(float(top_A), _share(gain), float(offset_A)))
                elif key in SOURCES:
                    values[key] = _share(value) if key in _SHARES else float(value)
                else:
                    raise ValueError(key)
            except ValueError:
                raise UsageError(
                    f"an accuracy is KEY=VALUE, as in current_gain=0.2% or temperature_K=0.5, not"
                    f" {word[:60]!r}; the keys: {', '.join(SOURCES)}, range=TOP_A:GAIN:OFFSET_A"
                ) from None
        return cls(**values, ranges=tuple(ranges))

    def over(self, own: "Accuracy | None") -> "Accuracy":
        """These values, and a curve's `own` where they are silent."""
        if own is None:
            return self
        stated = {key: x for key in SOURCES if (x := getattr(self, key)) is not None}
        kept = (
            each._replace(
                gain=each.gain if self.current_gain is None else 0.0,
                offset_A=each.offset_A if self.current_offset_A is None else 0.0,
            )
            for each in own.ranges
        )
        return replace(own, **stated, ranges=self.ranges or tuple(kept))


def checked_accuracy(value: object) -> Accuracy | None:
    """The value, if it is an `Accuracy` or None."""
    if value is None or isinstance(value, Accuracy):
        return value
    raise UsageError(f"accuracy must be an ivstation.Accuracy, not a {type(value).__name__}")


def source_names(sources: Iterable[str]) -> str:
    """The sources of a budget, for a sentence."""
    return ", ".join(SOURCES.get(source, source) for source in sources)


def _share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _checked(name: str, value: Any, share: bool = False) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < (1 if share else 1e9):
        wanted = "a share below 1, where 0.01 is 1 %" if share else "a number from 0 up"
        raise UsageError(f"the accuracy of {name} must be {wanted}, not {value!r:.40}")
    return number
