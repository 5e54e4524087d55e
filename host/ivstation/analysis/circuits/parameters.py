"""The parameters of a fit, described once for every table, export, plot and option."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    """One number of a circuit. Its key names it in results, in JSON and in `fix`."""

    key: str
    symbol: str
    unit: str
    meaning: str
    lowest: float = -math.inf
    may_be_lowest: bool = True
    spice: str | None = None  # its name on a `.model` card, if SPICE's diode has it
    derived: bool = False  # follows from the others, and is not fitted
    lit_only: bool = False  # zero for a dark curve, whose tables may leave it out
    tolerance: float = 0  # the share by which two sound fits of one curve may differ
    highest: float = math.inf
    logarithmic: bool = False  # a fit searches its logarithm

    def allows(self, value: float) -> bool:
        """Whether a value lies within the bounds."""
        above = value >= self.lowest if self.may_be_lowest else value > self.lowest
        return above and value <= self.highest

    def searched(self, value: float) -> float:
        """The number that stands for a value in a fit."""
        if not self.logarithmic:
            return value
        return -math.inf if value <= 0 else math.log(value)


_SINGLE_DIODE = (
    Parameter(
        "i_s_A",
        "I_S",
        "A",
        "saturation current",
        0,
        may_be_lowest=False,
        spice="IS",
        tolerance=0.25,
        logarithmic=True,
    ),
    Parameter(
        "b_per_V",
        "B",
        "1/V",
        "slope of ln I against voltage",
        0,
        may_be_lowest=False,
        tolerance=0.02,
    ),
    Parameter("n", "n", "", "ideality factor", 0, may_be_lowest=False, spice="N", derived=True),
    Parameter("r_s_ohm", "R_s", "Ω", "series resistance", 0, spice="RS", tolerance=0.2),
    Parameter("g_S", "G", "S", "shunt conductance", 0, tolerance=0.25),
    Parameter("i_l_A", "I_L", "A", "photocurrent", lit_only=True, tolerance=0.02),
)
PARAMETERS = {parameter.key: parameter for parameter in _SINGLE_DIODE}  # in the order shown
FITTED = tuple(parameter for parameter in _SINGLE_DIODE if not parameter.derived)
