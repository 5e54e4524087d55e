"""Static figures. They use Matplotlib's object interface, so no window or backend is involved."""

from ivstation.formats.plots.axes import Framing
from ivstation.formats.plots.canvas import check_path, save, to_svg
from ivstation.formats.plots.cells import curves_figure, table_figure
from ivstation.formats.plots.figures import fits_figure, trace_figure
from ivstation.formats.plots.studies import band_gap_figure

__all__ = [
    "Framing",
    "curves_figure",
    "table_figure",
    "band_gap_figure",
    "check_path",
    "fits_figure",
    "save",
    "to_svg",
    "trace_figure",
]
