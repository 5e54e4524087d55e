"""Densities without an area, impossible areas, sense resistors, and units after a slash."""

import numpy as np
import pytest

import ivstation
from ivstation.analysis.pv.history import against_history
from ivstation.archive import Archive
from ivstation.archive.editing import edit, undo
from ivstation.archive.importing import Labels, import_paths
from ivstation.formats.files import read_bytes
from ivstation.formats.files.loading import AUTOMATIC, under
from ivstation.formats.plots.figures import fits_figure

VOLTS = np.linspace(0, 0.62, 40)
DELIVERED = 30 * (1 - np.expm1(VOLTS / 0.035) / np.expm1(0.6 / 0.035))
POINTS = "".join(f"{v:.5f},{i:.5f}\n" for v, i in zip(VOLTS, DELIVERED))
DENSITY = "T = 300 K\nV (V),J (mA/cm2)\n" + POINTS


def read(text, name="x.csv", **options):
    (curve,) = read_bytes(text.encode(), name, **options)
    return curve


def said(curve):
    return " ".join(curve.warnings)


def test_a_density_without_an_area_is_per_cm2_in_its_fit_table_and_plot():
    curve = read(DENSITY)
    assert curve.per_cm2 and "those of 1 cm²" in said(curve)
    result = ivstation.fit(curve)
    assert result.figures.i_sc_A == pytest.approx(0.03, rel=1e-3)
    assert "those of 1 cm²" in str(result)
    table = ivstation.table([curve])
    (row,) = table.rows
    assert table.groups[0].yield_percent == 100 and "P_mp is per cm²" in str(table)
    assert row.j_sc_mA_cm2 == pytest.approx(30, rel=1e-3)
    assert (row.i_sc_mA, row.r_s_ohm, row.i_0_A) == (None,) * 3
    assert "mA/cm²" in fits_figure([curve], [result]).axes[0].get_ylabel()


def test_a_trend_says_that_it_is_per_cm2():
    curves = [read(f"Elapsed: {hours} h\n{DENSITY}") for hours in range(4)]
    found = ivstation.trend(curves)
    assert "per cm²" in found.results_text() and "those of 1 cm²" in " ".join(found.warnings)


def test_a_density_is_not_compared_with_a_whole_device():
    health = against_history([read(DENSITY, area_cm2=1.05), read(DENSITY)])
    assert "give --area" in health.error


def test_a_band_gap_of_densities_and_whole_currents_is_flagged():
    def dark(kelvin, flags):
        current_A = 1e4 * np.exp(-13000 / kelvin) * np.expm1(11604.5 * VOLTS[5:] / kelvin)
        return ivstation.Curve(VOLTS[5:], current_A, kelvin, area_cm2=1, flags=flags)

    alike = [dark(kelvin, ["per_cm2"]) for kelvin in (290, 310, 330)]
    assert "mixed_areas" not in ivstation.band_gap(alike).flags
    assert {"per_cm2", "mixed_areas"} <= {*ivstation.band_gap([*alike, dark(350, [])]).flags}


def test_a_written_density_stays_one_until_it_is_given_an_area(tmp_path):
    ivstation.write(read(DENSITY), tmp_path / "x.csv")
    assert ivstation.read(tmp_path / "x.csv")[0].per_cm2
    again = ivstation.read(tmp_path / "x.csv", area_cm2=4)[0]
    for whole in again, read(DENSITY).replace(area_cm2=4), read(DENSITY, area_cm2=4):
        assert whole.current_A[0] == pytest.approx(-0.12)
        assert not whole.per_cm2 and "1 cm²" not in said(whole)


@pytest.mark.parametrize("area_cm2", [1, 4])
def test_an_imported_density_follows_an_edit_of_its_area(tmp_path, area_cm2):
    (tmp_path / "x.csv").write_text(DENSITY)
    db = tmp_path / "x.db"
    ((_, outcome),) = import_paths(db, [tmp_path / "x.csv"], {}, AUTOMATIC, Labels())

    def standing():
        with Archive(db) as archive:
            (curve,) = archive.curves()
        return curve.current_A[0], curve.per_cm2, "1 cm²" in said(curve)

    edit(db, outcome.ids, area_cm2=area_cm2)
    assert standing() == (pytest.approx(-0.03 * area_cm2), False, False)
    undo(db, outcome.ids)
    assert standing() == (pytest.approx(-0.03), True, True)


@pytest.mark.parametrize(
    ("head", "doubt"),
    [
        ("Area: 0.1 cm2\nIrradiance: 1000 W/m2", "an efficiency of 14"),
        ("Area: 1 mm2", "if the light was one sun"),
        ("Area: 0.32 cm2\nIrradiance: 1 sun", "mA/cm², more than there are photons"),
        ("Area: 1 cm2\nIrradiance: 1000 W/m2", None),
        ("Area: 0.01 cm2\nIrradiance: 100 suns", None),
    ],
)
def test_an_area_that_no_cell_could_have_is_doubted(head, doubt):
    curve = read(f"{head}\nV (V),I (mA)\n{POINTS}")
    assert doubt in said(curve) if doubt else "placeholder" not in said(curve)
    assert "placeholder" not in said(under(curve, {"area_cm2": 1.0}))


@pytest.mark.parametrize(
    ("head", "options", "i_sc_A"),
    [
        ("V cell (V),V shunt (mV)", {"sense_ohm": 15}, 0.002),
        ("Voltage (V),Current (mV)", {"sense_ohm": "100 mΩ"}, 0.3),
        ("U1 (V),U2 (V)", {"sense_ohm": "1.5k", "current_column": 2}, 0.02),
        ("V (V),I", {"sense_ohm": 2, "current_unit": "mV"}, 0.015),
    ],
)
def test_a_voltage_across_a_resistor_is_a_current(head, options, i_sc_A):
    assert read(f"{head}\n{POINTS}", **options).current_A[0] == pytest.approx(-i_sc_A)


def test_a_resistor_is_refused_for_a_true_current_and_needs_a_value():
    with pytest.raises(ivstation.ReadError, match="leave out --sense-ohm"):
        read("voltage_V,current_A\n" + POINTS, sense_ohm=15)
    for wrong in 0, -1, "many", "nan":
        with pytest.raises(ivstation.UsageError, match="above 0"):
            read(DENSITY, sense_ohm=wrong)


@pytest.mark.parametrize(
    ("line", "name", "kelvin"),
    [
        ("T / K\t80", "x", 80),
        ("T/°C: 25", "x", 298.15),
        ("Cell temperature / degC = 41", "x", 314.15),
        ("Voc temperature mV/K 2", "x", None),
        ("Temperature= 78.5", "diode_77K", 78.5),
        ("Temperature= 250", "SiC 250C", 523.15),
        ("Temperature= 25", "diode_298K", 298.15),
    ],
)
def test_the_unit_of_a_temperature_may_follow_a_slash_or_stand_in_the_name(line, name, kelvin):
    assert read(f"{line}\nV (V),I (mA)\n{POINTS}", f"{name}.txt").temperature_K == kelvin
