"""The options that analysis commands share, and how their values are parsed."""

from collections.abc import Callable, Sequence
from dataclasses import field, fields, make_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict

import typer

from ivstation.accuracy import SOURCES
from ivstation.analysis.circuits import PARAMETERS, SINGLE_DIODE, TERMS
from ivstation.analysis.fit_options import Range
from ivstation.analysis.methods import METHODS
from ivstation.cli import output
from ivstation.cli.bundles import bundled
from ivstation.cli.output import Json as Json
from ivstation.curve import Entry
from ivstation.errors import UsageError
from ivstation.formats.files.loading import AUTOMATIC as AUTOMATIC
from ivstation.formats.files.loading import Conditions, LocalReading, read_files
from ivstation.formats.files.loading import Reading as Reading
from ivstation.formats.files.loading import conditions as conditions
from ivstation.formats.files.loading import parse_temperature_K as parse_temperature_K

if TYPE_CHECKING:
    from ivstation.formats.plots import Framing

FIT = "The fit"
_CONDITIONS = "Conditions of the measurement"
_PLOT = "The I-V plot"
_ARCHIVE = "Curves from an archive"
_DEVICE = "Coefficients of the whole device"
_KNOWN = "What you know (method auto)"
_TERM_KEYS = [parameter.key for term in TERMS.values() for parameter in term.parameters]

ONE_DIODE = SINGLE_DIODE.name

Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE", help="Files, folders or wildcards.", show_default=False),
]
Method = Annotated[
    str, typer.Option(metavar="NAME", help=f"One of: {', '.join(METHODS)}.", rich_help_panel=FIT)
]
Circuit = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help=f"{ONE_DIODE}, best (the simplest that the points support), "
        f"or terms joined by +: {', '.join(TERMS)}.",
        rich_help_panel=FIT,
    ),
]
Temperature = Annotated[
    str | None,
    typer.Option(
        metavar="T",
        help="In °C, or in kelvin as 300K. Overrides the curve's own.",
        rich_help_panel=_CONDITIONS,
    ),
]
Cells = Annotated[
    int | None, typer.Option(min=1, help="Cells in series.", rich_help_panel=_CONDITIONS)
]
Area = Annotated[float | None, typer.Option(help="Area in cm².", rich_help_panel=_CONDITIONS)]
Irradiance = Annotated[
    float | None,
    typer.Option(
        help="In W/m². Overrides the curve's own; with the area, gives the efficiency.",
        rich_help_panel=_CONDITIONS,
    ),
]
Accuracy = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="A standard uncertainty of the measurement, as in current_gain=0.2%. Repeatable. "
        f"One of: {', '.join(SOURCES)}.",
        rich_help_panel=_CONDITIONS,
    ),
]
Richardson = Annotated[
    float | None,
    typer.Option(
        metavar="A*",
        help="Richardson constant in A/(cm² K²), 112 for n-Si. With the area, gives the barrier.",
        rich_help_panel=FIT,
    ),
]
Objective = Annotated[
    str,
    typer.Option(
        metavar="likelihood|current",
        help="Weigh points by their noise, or plain least squares on the current of all points.",
        rich_help_panel=FIT,
    ),
]
VoltageRange = Annotated[
    str | None,
    typer.Option(
        metavar="LOW:HIGH", help="Use these volts only. An end may be empty.", rich_help_panel=FIT
    ),
]
CurrentRange = Annotated[
    str | None,
    typer.Option(
        metavar="LOW:HIGH", help="Use these amperes only, as in 1e-9:0.01.", rich_help_panel=FIT
    ),
]
Fix = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help=f"Hold one of {', '.join(PARAMETERS)}, or of a term in --circuit: "
        f"{', '.join(_TERM_KEYS)}. Repeatable.",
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
Shunt = Annotated[
    str,
    typer.Option(
        metavar="junction|terminal",
        help="Where G sits: as in pvlib, or as in Cataldo 2017.",
        rich_help_panel=FIT,
    ),
]

Alpha = Annotated[
    float | None, typer.Option(help="dI_sc/dT at 1000 W/m², in A/K.", rich_help_panel=_DEVICE)
]
Beta = Annotated[float | None, typer.Option(help="dV_oc/dT in V/K.", rich_help_panel=_DEVICE)]
Rs = Annotated[float | None, typer.Option(help="Series resistance in Ω.", rich_help_panel=_DEVICE)]
Kappa = Annotated[
    float | None, typer.Option(help="Curve correction factor in Ω/K.", rich_help_panel=_DEVICE)
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw to .png, .svg or .pdf.")]

Shares = Annotated[
    bool,
    typer.Option(
        "--shares", help="Also draw each part's share of the current.", rich_help_panel=_PLOT
    ),
]
Ideality = Annotated[
    bool,
    typer.Option(
        "--ideality",
        help="Also draw the local ideality factor against voltage.",
        rich_help_panel=_PLOT,
    ),
]
Density = Annotated[
    bool, typer.Option("--density", help="Draw mA/cm². Needs the area.", rich_help_panel=_PLOT)
]
Quadrant = Annotated[
    bool,
    typer.Option("--quadrant", help="Draw only where power is delivered.", rich_help_panel=_PLOT),
]
Limits = Annotated[
    str | None,
    typer.Option(
        metavar="LOW:HIGH", help="This axis, in V, A or mA/cm² as drawn.", rich_help_panel=_PLOT
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT", help="A legend entry. Give one for each curve.", rich_help_panel=_PLOT
    ),
]

_SIGNS = (
    "load: current is positive into the anode. generator: delivered current is positive. "
    "reversed, reversed-generator: the same with the leads swapped."
)
_READING = {  # the metavar and the help of each field of `LocalReading`
    "voltage_column": ("NAME|N", "A heading, or a number from 1."),
    "current_column": ("NAME|N", "A heading, or a number from 1."),
    "voltage_unit": ("UNIT", "Such as V or mV."),
    "current_unit": ("UNIT", "Such as A, uA or mA/cm2."),
    "sign": ("NAME", _SIGNS),
    "sheet": ("NAME|N", "One sheet of a workbook."),
    "encoding": ("NAME", "Such as utf-8 or cp1251."),
    "separator": ("CHAR", "What stands between columns."),
    "decimal": (".|,", "The decimal mark."),
    "date_order": ("day-first|month-first", "How to read a date such as 5/6/25."),
    "conditions": (
        "FILE",
        "A table that gives each file's sample, area, temperature, irradiance, cells or time. "
        "It overrides the files' own values, and the options override it.",
    ),
    "sense_ohm": ("OHMS", "The current column holds the voltage across this resistance."),
}


class Archived(NamedTuple):
    """Which curves to take from an archive, in the order of `Sources`."""

    db: Db = None
    curve: CurveIds = None
    series: Series = None
    station: Station = None
    sample: Sample = None


class Constraints(NamedTuple):
    """The ranges, fixed parameters and noise of a fit, in the order of `fit_settings`."""

    v_range: VoltageRange = None
    i_range: CurrentRange = None
    fix: Fix = None
    sigma_v: SigmaV = None
    sigma_i: SigmaI = None
    sigma_i_rel: SigmaIRel = None


class Frame(NamedTuple):
    """What the axes of an I-V plot show."""

    density: Density = False
    quadrant: Quadrant = False
    xlim: Limits = None
    ylim: Limits = None
    label: Labels = None

    def checked(self, drawn: object, remedy: str) -> "Framing | None":
        """The same for Python, or None if nothing was chosen. Refuses if nothing is `drawn`."""
        if not any(self):
            return None
        if not drawn:
            chosen = next(name for name, value in self._asdict().items() if value)
            raise UsageError(f"--{chosen} is for an I-V plot; {remedy}")
        from ivstation.formats.plots import Framing

        return Framing(
            density=self.density,
            quadrant=self.quadrant,
            x_limits=parse_range("--xlim", self.xlim),
            y_limits=parse_range("--ylim", self.ylim),
            labels=self.label or (),
        )


class FitSettings(TypedDict):
    """The same, as arguments of `fit`."""

    fix: dict[str, float]
    v_range_V: Range | None
    i_range_A: Range | None
    sigma_v_V: float | None
    sigma_i_A: float | None
    sigma_i_rel: float | None


NO_ARCHIVE = Archived()
UNCONSTRAINED = Constraints()
UNFRAMED = Frame()


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """As `bundled`, and offer the fields of `Reading` in place of the parameter `reading`."""

    @wraps(command)
    def check_first(reading: LocalReading, **values: Any) -> None:
        if reading.conditions and not values["files"]:
            raise UsageError("--conditions applies to files only; `edit` corrects an archive")
        if chosen := reading.chosen():  # refuse a wrong call before anything is created
            from ivstation.formats.files.reader import checked

            checked(chosen)
        command(**values, reading=reading)

    described = [
        (x.name, _reading_option(*_READING[x.name]), field(default=None, kw_only=x.kw_only))
        for x in fields(LocalReading)
    ]
    options = make_dataclass("ReadingOptions", described, bases=(LocalReading,), frozen=True)
    return bundled(check_first, reading=options)


def _reading_option(metavar: str, meaning: str) -> Any:
    option = typer.Option(metavar=metavar, help=meaning, rich_help_panel="Reading files")
    return Annotated[str | None, option]


def load(
    files: Sequence[Path] | None, archived: Archived, given: Conditions, reading: Reading
) -> list[Entry]:
    """The curves that a command's options select."""
    if files and archived == NO_ARCHIVE:  # which spares the start-up the archive's modules
        return read_files(files, given, reading, track=output.counted)
    from ivstation.archive.sources import Sources

    with output.working("Reading the archive"):
        return Sources(files or (), *archived, given, reading).load(track=output.counted)


def check_plot(plot: Path | None) -> None:
    """Refuse a bad file name before any work is done."""
    if plot:
        from ivstation.formats import plots

        plots.check_path(plot)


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


def fit_settings(
    v_range: str | None,
    i_range: str | None,
    fix: Sequence[str] | None,
    sigma_v: float | None,
    sigma_i: float | None,
    sigma_i_rel: float | None,
) -> FitSettings:
    """The ranges, fixed parameters and noise given on the command line, as arguments of `fit`."""
    return {
        "fix": parse_fixed(fix),
        "v_range_V": parse_range("--v-range", v_range),
        "i_range_A": parse_range("--i-range", i_range),
        "sigma_v_V": sigma_v,
        "sigma_i_A": sigma_i,
        "sigma_i_rel": sigma_i_rel,
    }
