"""The options that analysis commands share, and the curves that they select."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from ivstation import files
from ivstation.cli.reading import AUTOMATIC, Reading
from ivstation.curve import Curve
from ivstation.errors import ReadError, UsageError
from ivstation.methods import METHODS
from ivstation.model import ZERO_CELSIUS_K
from ivstation.settings import FIXABLE, Range

_ARCHIVE = "Curves from an archive"
_KNOWN = "What you know (method auto)"
_SAME_TEMPERATURE_K = 1
_DOUBTFUL_CHANGE_K = 100
_DOUBTFUL_TEMPERATURE_K = 500
_KELVIN = "a bare number is in °C, so write 300K for kelvin"

Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE", help="Files, folders or wildcards.", show_default=False),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Method = Annotated[str, typer.Option(metavar="NAME", help=f"One of: {', '.join(METHODS)}.")]
Temperature = Annotated[
    str | None,
    typer.Option(metavar="T", help="In °C, or in kelvin as 300K. Overrides the curve's own."),
]
Cells = Annotated[int | None, typer.Option(min=1, help="Cells in series.")]
Area = Annotated[float | None, typer.Option(help="Area in cm².")]
Irradiance = Annotated[
    float | None,
    typer.Option(help="In W/m². Overrides the curve's own; with the area, gives the efficiency."),
]
Richardson = Annotated[
    float | None,
    typer.Option(
        metavar="A*",
        help="Richardson constant in A/(cm² K²), 112 for n-Si. With the area, gives the barrier.",
    ),
]
Objective = Annotated[
    str,
    typer.Option(
        metavar="likelihood|current",
        help="Weigh points by their noise, or plain least squares on the current of all points.",
    ),
]
VoltageRange = Annotated[
    str | None, typer.Option(metavar="LOW:HIGH", help="Use these volts only. An end may be empty.")
]
CurrentRange = Annotated[
    str | None, typer.Option(metavar="LOW:HIGH", help="Use these amperes only, as in 1e-9:0.01.")
]
Fix = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help=f"Hold one of {', '.join(FIXABLE)}. Repeatable.",
        rich_help_panel=_KNOWN,
    ),
]
SigmaV = Annotated[float | None, typer.Option(help="Voltage noise in V.", rich_help_panel=_KNOWN)]
SigmaI = Annotated[float | None, typer.Option(help="Current noise in A.", rich_help_panel=_KNOWN)]
SigmaIRel = Annotated[
    float | None, typer.Option(help="Relative current noise: 0.01 is 1 %.", rich_help_panel=_KNOWN)
]
Db = Annotated[
    Path | None,
    typer.Option(help="An archive: all its curves, unless narrowed.", rich_help_panel=_ARCHIVE),
]
CurveIds = Annotated[
    list[str] | None,
    typer.Option("--curve", metavar="ID", help="This curve. Repeatable.", rich_help_panel=_ARCHIVE),
]
Series = Annotated[
    str | None, typer.Option(metavar="ID", help="This series.", rich_help_panel=_ARCHIVE)
]
Station = Annotated[
    str | None, typer.Option(metavar="NAME", help="This station.", rich_help_panel=_ARCHIVE)
]
Sample = Annotated[
    str | None, typer.Option(metavar="NAME", help="This sample.", rich_help_panel=_ARCHIVE)
]


class Unreadable(Curve):
    """Keeps an unreadable file's place in a batch."""

    def __init__(self, path: Path, error: ReadError) -> None:
        super().__init__([], [], name=str(path))
        self.error = str(error).removeprefix(f"{path}: ")


def parse_temperature_K(text: str) -> float:
    """A temperature in °C, unless it ends in K."""
    match = re.fullmatch(r"(.+?)\s*(K|°?C)?", text.strip(), re.IGNORECASE)
    try:
        kelvin = float(match[1]) if match else math.nan
    except ValueError:
        kelvin = math.nan
    if match and (match[2] or "").upper() != "K":
        kelvin += ZERO_CELSIUS_K
    if not 0 < kelvin < math.inf:
        raise UsageError(f"{text!r} is no temperature above 0 K; write 25 for °C or 298.15K")
    return kelvin


def parse_range(option: str, text: str | None) -> Range | None:
    """LOW:HIGH, where an empty end is open."""
    if text is None:
        return None
    try:
        low, high = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise UsageError(f"{option} takes LOW:HIGH, as in 0.1:0.7 or :0.7, not {text!r}") from None
    return low, high


def parse_fixed(texts: Sequence[str] | None) -> dict[str, float]:
    """The KEY=VALUE pairs of --fix."""
    fixed = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if key in fixed:
            raise UsageError(f"--fix names {key} twice; give it once")
        try:
            fixed[key] = float(value)
        except ValueError:
            raise UsageError(f"--fix takes KEY=VALUE, as in r_s_ohm=2.5, not {text!r}") from None
    return fixed


def conditions(
    temperature: str | None, cells: int | None, area: float | None, irradiance: float | None = None
) -> dict[str, Any]:
    """The conditions given on the command line, as arguments of `Curve`."""
    if area is not None and not 0 < area < math.inf:
        raise UsageError(f"--area must be above 0 cm², not {area}")
    if irradiance is not None and not 0 < irradiance < math.inf:
        raise UsageError(f"--irradiance must be above 0 W/m², not {irradiance}")
    temperature_K = None if temperature is None else parse_temperature_K(temperature)
    given = {
        "temperature_K": temperature_K,
        "cells_in_series": cells,
        "area_cm2": area,
        "irradiance_W_m2": irradiance,
    }
    return {key: value for key, value in given.items() if value is not None}


def each_once(paths: Sequence[Path] | None) -> list[Path]:
    """Without repeats, which a temperature series would count as further measurements."""
    return list({os.path.realpath(path): path for path in paths or ()}.values())


def load_curves(
    paths: Sequence[Path] | None,
    given: dict[str, Any],
    db: Path | None = None,
    ids: Sequence[str] | None = None,
    series: str | None = None,
    station: str | None = None,
    sample: str | None = None,
    reading: Reading = AUTOMATIC,
) -> list[Curve]:
    """The selected curves under the given conditions. A bad file becomes an `Unreadable`."""
    if db is None and (ids or series or station or sample is not None):
        raise UsageError(
            "--curve, --series, --station and --sample select from an archive; add --db PATH"
        )
    if db is None and not paths:
        raise UsageError("no curves; name one or more files, or an archive with --db PATH")
    if not paths and (chosen := reading.chosen()):
        option = "--" + next(iter(chosen)).replace("_", "-")
        raise UsageError(
            f"{option} applies to files only; correct an import with `import --replace`"
        )
    curves: list[Curve] = []
    for path in files.expand(paths or ()):
        try:
            curves += read_curves(files.load(path), str(path), given, reading)
        except ReadError as error:
            curves.append(Unreadable(path, error))
    if db is not None:
        curves += [under(curve, given) for curve in _archived(db, ids, series, station, sample)]
    return curves


def read_curves(data: bytes, name: str, given: dict[str, Any], reading: Reading) -> list[Curve]:
    """The curves in a file's content, under the given conditions."""
    arguments = reading.arguments(given)
    if "temperature_K" not in given:
        return [under(curve, given) for curve in files.read_bytes(data, name, **arguments)]
    own: list[Curve] = []  # the reader puts a given temperature in place of the file's
    with suppress(ReadError):
        own = files.read_bytes(data, name, **{**arguments, "temperature_K": None})
    if own and not any(curve.temperature_K for curve in own):
        return [under(curve, given) for curve in own]
    told = files.read_bytes(data, name, **arguments)
    if len(told) == len(own):
        told = [a.replace(temperature_K=b.temperature_K) for a, b in zip(told, own)]
    return [under(curve, given) for curve in told]


def sample_names(samples: Iterable[str | None]) -> str:
    """The names of samples, for a message."""
    return ", ".join(sorted(repr(name) for name in samples if name)) or "none has a name"


def under(curve: Curve, given: dict[str, Any]) -> Curve:
    """The curve under the given conditions, with a warning for a temperature that looks wrong."""
    doubts = _temperature_doubts(given.get("temperature_K"), curve.temperature_K)
    warnings = [*curve.warnings]
    if "temperature_K" in given:  # which settles the reader's doubts that point to the option
        warnings = [warning for warning in warnings if "--temperature" not in warning]
    return curve.replace(**given, warnings=warnings + doubts)


def _temperature_doubts(given_K: float | None, own_K: float | None) -> list[str]:
    if given_K is None:
        return []
    used = f"the given temperature is {given_K:g} K"
    change_K = abs(given_K - (own_K or given_K))
    if round(change_K, 6) >= _SAME_TEMPERATURE_K:
        gross = change_K > _DOUBTFUL_CHANGE_K
        advice = _KELVIN if gross else "leave the temperature out to use the curve's own"
        return [f"{used}, but the curve says {own_K:g} K; {advice}"]
    return [f"{used}; {_KELVIN}"] if given_K > _DOUBTFUL_TEMPERATURE_K and not own_K else []


def _archived(
    db: Path, ids: Sequence[str] | None, series: str | None, station: str | None, sample: str | None
) -> list[Curve]:
    from ivstation.archive import Archive

    with Archive(db, readonly=True) as archive:
        curves = archive.curves(ids=ids or None, station=station, series=series, sample=sample)
        if not curves and sample is not None:
            samples = {summary["sample"] for summary in archive.summaries()}
            if sample not in samples:
                names = sample_names(samples)
                raise ReadError(f"{db} has no curve of sample {sample!r}; its samples: {names}")
    if not curves:
        raise ReadError(f"no curve in {db} matches; see what it holds with 'ivstation list'")
    return curves
