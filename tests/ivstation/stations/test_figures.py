"""The checks of the figures in a station's status."""

import pytest

from ivstation.stations.figures import figure_flags

CELL = {"i_sc_A": 1.0, "v_oc_V": 0.6, "i_mp_A": 0.93, "v_mp_V": 0.5, "fill_factor": 0.775}


@pytest.mark.parametrize(
    ("changes", "cells", "flags"),
    [
        ({}, 1, []),
        (dict.fromkeys(CELL), 1, []),
        ({"flags": ["outliers"]}, 1, ["outliers"]),
        ({"fill_factor": 1.07}, 1, ["implausible_figures"]),
        ({"i_sc_A": 0.8}, 1, ["implausible_figures"]),
        ({"v_oc_V": 0.45}, 1, ["implausible_figures"]),
        ({"v_oc_V": 22}, 1, ["implausible_v_oc"]),
        ({"v_oc_V": 22}, 36, []),
        ({"v_oc_V": 2.7}, 1, []),
        ({}, 36, ["implausible_v_oc"]),
    ],
)
def test_nonsense_is_flagged(changes, cells, flags):
    assert figure_flags({"figures": CELL | changes, "cells_in_series": cells}) == flags
