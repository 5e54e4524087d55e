"""ivstation on the host: read I-V curves, fit them, and derive band gaps.

The names below load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ivcore import __version__
from ivstation import _compat

_compat.install()

if TYPE_CHECKING:
    from ivstation.accuracy import Accuracy as Accuracy
    from ivstation.analysis.comparison import compare as compare
    from ivstation.analysis.fitting import fit as fit
    from ivstation.analysis.fitting import fit_many as fit_many
    from ivstation.analysis.gap import BandGapResult as BandGapResult
    from ivstation.analysis.gap import band_gap as band_gap
    from ivstation.analysis.pv.checkup import health as health
    from ivstation.analysis.pv.datasheet import Datasheet as Datasheet
    from ivstation.analysis.pv.summary import table as table
    from ivstation.analysis.trends import trend as trend
    from ivstation.archive.editing import edit as edit
    from ivstation.curve import Curve as Curve
    from ivstation.errors import FitError as FitError
    from ivstation.errors import IvstationError as IvstationError
    from ivstation.errors import ReadError as ReadError
    from ivstation.errors import UsageError as UsageError
    from ivstation.formats import export as export
    from ivstation.formats.files import read as read
    from ivstation.formats.files import write as write
    from ivstation.formats.report import report as report
    from ivstation.result import FitResult as FitResult

# No submodule may share a name with one of these: importing it would hide the function.
_HOMES = {
    "Accuracy": "accuracy",
    "BandGapResult": "analysis.gap",
    "Curve": "curve",
    "Datasheet": "analysis.pv.datasheet",
    "FitError": "errors",
    "FitResult": "result",
    "IvstationError": "errors",
    "ReadError": "errors",
    "UsageError": "errors",
    "band_gap": "analysis.gap",
    "compare": "analysis.comparison",
    "edit": "archive.editing",
    "fit": "analysis.fitting",
    "fit_many": "analysis.fitting",
    "health": "analysis.pv.checkup",
    "read": "formats.files",
    "table": "analysis.pv.summary",
    "trend": "analysis.trends",
    "write": "formats.files",
}
__all__ = [  # spelled out, for type checkers
    "Accuracy",
    "BandGapResult",
    "Curve",
    "Datasheet",
    "FitError",
    "FitResult",
    "IvstationError",
    "ReadError",
    "UsageError",
    "__version__",
    "band_gap",
    "compare",
    "edit",
    "export",
    "fit",
    "fit_many",
    "health",
    "read",
    "table",
    "report",
    "trend",
    "write",
]

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in _compat.MODULES:  # `export` and `report` among them
            return import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
