"""The circuit that a curve is fitted with, which describes itself.

A `Circuit` is the main diode and any of the `terms`. It gives its `parameters`, its current and
derivatives (`solver`), starting values and its `spice` form. `single_diode` is the fast path for
the diode alone, on rows of many curves, and `model` serves one `Diode` in plain units.
"""

from ivstation.analysis.circuits.circuit import SINGLE_DIODE, Circuit
from ivstation.analysis.circuits.model import thermal_voltage
from ivstation.analysis.circuits.parameters import FITTED, PARAMETERS, Parameter
from ivstation.analysis.circuits.solver import OperatingPoints
from ivstation.analysis.circuits.terms import TERMS, Term

__all__ = [
    "FITTED",
    "PARAMETERS",
    "SINGLE_DIODE",
    "TERMS",
    "Circuit",
    "OperatingPoints",
    "Parameter",
    "Term",
    "thermal_voltage",
]
