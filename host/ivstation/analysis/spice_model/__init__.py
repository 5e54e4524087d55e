"""One SPICE model for a whole temperature series.

`sweeps` chooses the points, `equations` gives ngspice's current, `search` fits it and chooses the
terms, and `fit` turns that into a `JointModel`.
"""

from ivstation.analysis.spice_model.fit import fit_joint
from ivstation.analysis.spice_model.result import JointModel

__all__ = ["JointModel", "fit_joint"]
