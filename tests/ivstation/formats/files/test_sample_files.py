"""The made-up files in `inputs/`, each like a kind that instruments and people write."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import ivstation

INPUTS = Path(__file__).parent / "inputs"

# Points (V, A) of the devices from which the files were computed.
DIODE = [(0.2, 1.70304e-07), (0.45, 4.39909e-05), (0.75, 0.0186131)]
CELL = [(0.03, -0.0609917), (0.305, -0.0609214), (0.605, -0.0242518)]
MODULE = [(1.8, -9.08868), (20.7, -9.04118), (39.6, -1.73586)]


class Right(NamedTuple):
    """What a file holds. `stated` gives attributes of its curves, with a value for each curve."""

    points: list
    curves: int = 1
    stated: dict | None = None
    options: dict | None = None
    warning: str = ""


READ = {
    # Columns and signs
    "schottky_magnitudes.csv": Right(
        [(0.5, 0.00144744), (-0.8, -2.70032e-05), (-0.8, -0.000335496)],
        curves=4,
        stated={"temperature_K": [220, 260, 300, 340]},
        warning="magnitudes",
    ),
    "current_first.csv": Right([(1.38655, 0.0252101), (1.6163, 1.48739)], warning="column 2 as"),
    "power_labelled_amps.txt": Right(MODULE, warning="a power"),
    "gamry_zero_column.dta": Right([(0.61802, 0.0017385), (0.61202, 0.001532)]),
    "first_label_differs.csv": Right([(0.1, 1.74556e-08), *DIODE]),
    "heading_j_sc.xlsx": Right(CELL, options={"current_unit": "mA/cm2", "area_cm2": 2}),
    #
    # Containers
    "keithley4200.xls": Right(DIODE),
    "matlab.mat": Right(DIODE),
    "ngspice_ascii.raw": Right(DIODE),
    "archive.zip": Right(DIODE, warning="run/fit.m"),
    "one_nul_byte.csv": Right(DIODE, warning="NUL bytes, the first in line 2"),
    #
    # Curves in rows
    "rows_v_i_p.xlsx": Right(MODULE, 2),
    "curve_a_row_semicolons.csv": Right(MODULE, 3, {"irradiance_W_m2": [1000, 800, 600]}),
    "curve_a_row_brackets.csv": Right(MODULE, 2, {"irradiance_W_m2": [1000, 800]}),
    #
    # Conditions
    "temperature_slash_unit.txt": Right(CELL, 1, {"temperature_K": [328.15], "area_cm2": [2]}),
    "cell_123K.txt": Right([], 1, {"temperature_K": [123]}, warning="assumed 123 K"),
    "labview_three_voltages.lvm": Right(
        [(0.003649, -0.00361 / 15)],
        options={"voltage_column": 4, "current_column": 3, "sense_ohm": 15},
    ),
}

REFUSED = {  # a pattern that the message matches
    "matrix_key_points.csv": "'i_sc', 'v_oc'.*'p_mp'.* no curve.*ivstation trend",
    "sentaurus.plt": "wraps over 5 lines.*DF-ISE",
    "labview_three_voltages.lvm": "look like voltages.*--sense-ohm",
    "sinton_settings.mfr": "these are settings",
    "serial_log_counts.txt": "raw counts",
}


@pytest.mark.parametrize("name", READ)
def test_a_sample_is_read(name):
    right = READ[name]
    curves = ivstation.read(INPUTS / name, **right.options or {})
    assert len(curves) == right.curves
    points = np.concatenate([np.column_stack([c.voltage_V, c.current_A]) for c in curves])
    for point in right.points:
        assert np.isclose(points, point, rtol=1e-4, atol=0).all(axis=1).any(), point
    for key, values in (right.stated or {}).items():
        assert [getattr(curve, key) for curve in curves] == pytest.approx(values)
    assert right.warning in " ".join(curves[0].warnings)


@pytest.mark.parametrize("name", REFUSED)
def test_a_sample_is_refused_with_its_cause(name):
    with pytest.raises(ivstation.ReadError, match=REFUSED[name]):
        ivstation.read(INPUTS / name)
