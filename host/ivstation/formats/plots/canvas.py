"""What all figures share: colours, the look of their axes, and saving as files or as SVG."""

import io
import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ivstation.curve import Array
from ivstation.errors import IvstationError, UsageError

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#6b7280"
SUFFIXES = (".png", ".svg", ".pdf")
MARKERS = "os^Dv<>ph*"
MAX_LEGEND_ROWS, MAX_LEGEND_ENTRIES = 20, 60
# Okabe and Ito's colours, which colour-blind readers can tell apart, without their yellow.
_DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = (
    "-",
    "--",
    ":",
    "-.",
    (0, (6, 1, 1, 1, 1, 1)),
    (0, (8, 3)),
    (0, (1, 3)),
    (0, (3, 3)),
    (0, (8, 1, 1, 1)),
)


def curve_colours(count: int) -> Array:
    """A colour for each of several curves, from cold to warm."""
    return np.asarray(colormaps["plasma"](np.linspace(0.05, 0.85, count)))


def distinct_colours(count: int) -> Array:
    """Colours for curves that have no order. They repeat, so vary the marker or dashes too."""
    return np.asarray(to_rgba_array([_DISTINCT[k % len(_DISTINCT)] for k in range(count)]))


def markers(count: int) -> list[str]:
    """A marker for each curve, which changes whenever `distinct_colours` starts again."""
    return [MARKERS[k // len(_DISTINCT) % len(MARKERS)] for k in range(count)]


def line_styles(count: int) -> list[dict[str, Any]]:
    """A different colour or dash for each line."""
    return [
        {"color": colour, "ls": _DASHES[k // len(_DISTINCT) % len(_DASHES)]}
        for k, colour in enumerate(distinct_colours(count))
    ]


def legend_beside(axes: Axes, **style: Any) -> None:
    """Put the legend to the right of the axes, and widen the figure as far as it needs."""
    count = len(axes.get_legend_handles_labels()[1])
    if not 0 < count <= MAX_LEGEND_ENTRIES:
        return
    legend = axes.legend(
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=math.ceil(count / MAX_LEGEND_ROWS),
        fontsize="small" if count > 12 else None,
        labelspacing=0.3,
        **style,
    )
    figure = axes.figure.figure  # the whole figure, also for axes in a subfigure
    assert isinstance(figure, Figure)
    width_in, margins = figure.get_figwidth(), figure.subplotpars
    needed_in = margins.right * width_in + legend.get_window_extent().width / figure.dpi + 0.2
    if needed_in > width_in:
        figure.set_figwidth(needed_in)
        share = width_in / needed_in
        figure.subplots_adjust(left=margins.left * share, right=margins.right * share)


def log_scale(axes: Axes, measured: Array) -> None:
    """Span the measured currents. A dark fit falls far below them where it crosses zero."""
    axes.set_yscale("log", nonpositive="mask")
    lowest, highest = axes.set_ylim(measured.min() / 2, measured.max() * 2)
    if highest > 100 * lowest:
        axes.yaxis.set_minor_locator(NullLocator())


def tidy(axes: Axes) -> None:
    """Give axes a light grid and an open frame."""
    axes.grid(color="#e5e7eb", lw=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def check_path(path: Path) -> None:
    """Refuse a file name that names no supported format."""
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"cannot draw to {path}; end the name in one of {', '.join(SUFFIXES)}")


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the path's suffix."""
    check_path(path)
    try:
        path.write_bytes(to_bytes(figure, path.suffix[1:].lower()))
    except OSError as error:
        raise IvstationError(f"cannot write {path}: {error.strerror}") from None


def to_bytes(figure: Figure, form: str, dpi: int = 200) -> bytes:
    """The figure as a file's content: png, svg or pdf."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # Journals refuse the default, Type 3.
        figure.savefig(buffer, format=form, dpi=dpi)
    return buffer.getvalue()


def to_svg(figure: Figure) -> str:
    """The figure as an `<svg>` element, its text left as text."""
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg", metadata=no_metadata)
    text = buffer.getvalue()
    return text[text.index("<svg") :]
