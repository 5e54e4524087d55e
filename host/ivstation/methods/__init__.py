"""The fitting methods. To add one, write a function and list it in METHODS.

A method takes a `Curve` of finite points and returns an `Estimate` in junction form, or raises
`FitError` to say why it cannot apply.
"""

from collections.abc import Callable
from pkgutil import resolve_name

from ivstation.curve import Curve
from ivstation.errors import UsageError
from ivstation.result import Estimate

Method = Callable[[Curve], Estimate]

DEFAULT_METHOD = "cataldo"
METHODS = {  # name: "module:function" in this package, imported on first use
    "cataldo": "cataldo:iterate",
    "cataldo-edge": "edge:station_fit",
}


def get_method(name: str) -> Method:
    """The method of that name."""
    if name not in METHODS:
        raise UsageError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
    return resolve_name(f"{__name__}.{METHODS[name]}")
