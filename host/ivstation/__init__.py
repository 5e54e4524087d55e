"""ivstation on the host: read I-V curves, fit them, and derive band gaps.

The names below load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ivcore import __version__

if TYPE_CHECKING:
    from ivstation import export as export
    from ivstation.comparison import compare as compare
    from ivstation.curve import Curve as Curve
    from ivstation.errors import FitError as FitError
    from ivstation.errors import IvstationError as IvstationError
    from ivstation.errors import ReadError as ReadError
    from ivstation.errors import UsageError as UsageError
    from ivstation.files import read as read
    from ivstation.files import write as write
    from ivstation.fitting import fit as fit
    from ivstation.fitting import fit_many as fit_many
    from ivstation.gap import BandGapResult as BandGapResult
    from ivstation.gap import band_gap as band_gap
    from ivstation.result import FitResult as FitResult

# No submodule may share a name with one of these: importing it would hide the function.
_HOMES = {
    "BandGapResult": "gap",
    "Curve": "curve",
    "FitError": "errors",
    "FitResult": "result",
    "IvstationError": "errors",
    "ReadError": "errors",
    "UsageError": "errors",
    "band_gap": "gap",
    "compare": "comparison",
    "fit": "fitting",
    "fit_many": "fitting",
    "read": "files",
    "write": "files",
}
__all__ = [  # spelled out, for type checkers
    "BandGapResult",
    "Curve",
    "FitError",
    "FitResult",
    "IvstationError",
    "ReadError",
    "UsageError",
    "__version__",
    "band_gap",
    "compare",
    "export",
    "fit",
    "fit_many",
    "read",
    "write",
]

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "export":
            return import_module(f"{__name__}.export")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
