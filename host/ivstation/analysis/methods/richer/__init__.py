"""The default method for circuits beyond one diode, one curve at a time.

It starts from the fit of one diode by `auto`, whose noise model and judgement it shares. `named`
fits the circuit asked for, and `choice` picks one. `fit` finds a circuit's values by `descent`,
`rescue` and `correlated` refit where the residuals are not white noise, and `verdict` gives the
errors and flags.
"""

import numpy as np

from ivstation.analysis.circuits import Circuit
from ivstation.analysis.fit_options import FitOptions
from ivstation.analysis.methods.richer import named
from ivstation.analysis.methods.richer.choice import choose
from ivstation.analysis.methods.richer.fit import Problem
from ivstation.curve import Curve
from ivstation.errors import FitError
from ivstation.result import Estimate


def estimate(
    curve: Curve, circuit: Circuit | None, options: FitOptions, single: Estimate | FitError
) -> Estimate | FitError:
    """Fit a circuit to prepared points, or for None the best one. `single` is `auto`'s outcome."""
    problem = Problem.of(curve, options, single.diode if isinstance(single, Estimate) else None)
    try:
        with np.errstate(all="ignore"):
            if circuit is None:
                return choose(problem, single)
            return named.estimate(problem, circuit, single)
    except FitError as error:
        return error
    except (ArithmeticError, ValueError):  # LinAlgError is a ValueError
        return FitError("the points do not fix the circuit; check the units and the sweep's range")
