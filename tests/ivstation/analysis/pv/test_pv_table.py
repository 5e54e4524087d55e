"""The table of cells: units, groups, yield and pairs, against pvlib and the owners' figures."""

import json

import numpy as np
import pytest

import ivstation
from ivstation.analysis.pv.summary_text import as_text, shortened
from ivstation.curve import Unreadable
from tests.support.cells import AREA_CM2, VOLTS, cell, truth


def pairs(table, kind):
    keys = ("forward", "reverse") if kind == "hysteresis" else ("lit", "dark")
    return [tuple(x[key] for key in keys) for x in table.to_dict()["pairs"] if x["kind"] == kind]


def test_a_row_has_the_units_of_the_field():
    (row,), known = ivstation.table(cell("A/a1.csv")).rows, truth()
    expected = {
        "v_oc_V": known["v_oc"],
        "j_sc_mA_cm2": 1e3 * known["i_sc"] / AREA_CM2,
        "fill_factor_percent": 100 * known["p_mp"] / known["i_sc"] / known["v_oc"],
        "efficiency_percent": 1e3 * known["p_mp"] / AREA_CM2,
        "j_0_mA_cm2": 2e-7,
        "n": 1.3,
        "r_s_ohm_cm2": 1.0,
        "r_sh_ohm_cm2": 2000,
    }
    assert {key: row.value(key) for key in expected} == pytest.approx(expected, rel=3e-3)
    assert (row.sample, row.doubtful) == ("A", [])


def test_uncertainties_are_scaled_as_their_values():
    curve = cell("a", noise_A=2e-6)
    (row,), fit = ivstation.table(curve).rows, ivstation.fit(curve)
    for key, own in (("r_sh_ohm_cm2", "g_S"), ("j_0_mA_cm2", "i_s_A"), ("r_s_ohm_cm2", "r_s_ohm")):
        share = getattr(fit.uncertainty, own) / getattr(fit.params, own)
        assert row.uncertainty[key] / row.value(key) == pytest.approx(share)


def test_a_module_shows_its_cells():
    one = cell("a")
    module = one.replace(voltage_V=36 * VOLTS, cells_in_series=36, area_cm2=36 * AREA_CM2)
    alone, string = ivstation.table([one, module]).rows
    for key in ("j_sc_mA_cm2", "efficiency_percent", "n", "r_s_ohm_cm2", "r_sh_ohm_cm2"):
        assert string.value(key) == pytest.approx(alone.value(key), rel=1e-3)


def test_what_is_unknown_or_fails_keeps_its_row():
    bare = cell("x/bare.csv").replace(area_cm2=None, irradiance_W_m2=None)
    short = ivstation.Curve([0, 1], [0, 1], name="x/short.csv")
    table = ivstation.table(
        [bare, Unreadable("x/bad.csv", "no numbers"), short, cell("x/d", i_l_A=0)]
    )
    first, bad, few, dark = table.rows
    assert (first.j_sc_mA_cm2, first.efficiency_percent, first.r_s_ohm_cm2) == (None,) * 3
    assert first.r_s_ohm == pytest.approx(2, rel=1e-3)
    assert (bad.error, bad.empty, few.empty) == ("no numbers", True, True)
    assert (dark.lit, dark.v_oc_V, dark.n) == (False, None, pytest.approx(1.3, rel=1e-3))
    assert (table.groups[0].cells, table.groups[0].best) == (1, "x/bare.csv")
    assert "without an area" in str(table)
    json.dumps(table.to_dict(), allow_nan=False)


@pytest.mark.parametrize("nights", [1, 3])
def test_noise_at_night_is_no_dark_curve(nights):
    random, noon = np.random.default_rng(0), cell("day.csv").replace(irradiance_W_m2=None)
    noise = [noon.replace(current_A=random.normal(0, 1e-6, len(VOLTS))) for _ in range(nights)]
    table = ivstation.table([noon, *noise])
    assert not table.pairs and not any("not paired" in note for note in table.notes)
    assert len(ivstation.table([noon, *noise, cell("day.csv", i_l_A=0)]).pairs) == 1


def test_a_cell_counts_once_and_a_short_fails():
    shorted = ivstation.Curve(VOLTS, VOLTS / 5, irradiance_W_m2=1000, name="s/p4.csv")
    curves = [cell(f"s/p1_lit_0{k}.csv", i_l_A=0.020) for k in (1, 2, 3)]
    curves += [cell("s/p2.csv", i_l_A=0.018), cell("s/p3.csv", i_l_A=0.005), shorted]
    (group,) = ivstation.table([*curves, cell("s/p5_dark.csv", i_l_A=0)]).groups
    assert (group.curves, group.cells, group.working, group.yield_percent) == (7, 4, 2, 50)
    assert group.median["j_sc_mA_cm2"] == pytest.approx(36, rel=2e-3)
    assert ivstation.table(curves, min_efficiency_percent=1).groups[0].working == 3
    assert ivstation.table(curves, min_fill_factor_percent=90).groups[0].working == 0
    assert ivstation.table(curves, cell_pattern="p").groups[0].cells == 1


def test_a_doubtful_number_is_marked_and_never_best():
    lucky = cell("s/p1", i_l_A=0.02).replace(flags=["irradiance_changed"])
    wrong_area = cell("s/p2").replace(area_cm2=0.01)
    table = ivstation.table([lucky, wrong_area, cell("s/p3")])
    assert table.groups[0].best == "s/p3"
    assert "efficiency_percent" in table.rows[0].doubtful
    assert f"{table.rows[0].efficiency_percent:.2f}?" in str(table)


def test_groups_follow_the_sample_and_else_the_folder():
    curves = [
        cell("mon/A/1.csv"),
        cell("tue/A/1.csv"),
        cell("tue/A/2.csv", sample="X"),
        cell("3.csv"),
    ]
    names = [group.name for group in ivstation.table(curves, here="B").groups]
    assert names == ["mon/A", "tue/A", "X", "B"]
    assert [group.curves for group in ivstation.table(curves, "folder").groups] == [1, 2, 1]
    with pytest.raises(ivstation.UsageError, match="sample or folder"):
        ivstation.table(curves, "colour")


@pytest.mark.parametrize(
    ("up", "down"),
    [
        ("c1_fwd.csv", "c1_rev.csv"),
        ("c1_rev.csv", "c1_fwd.csv"),
        ("c1Forward.txt", "c1Reverse.txt"),
        ("c1 F.txt", "c1 R.txt"),
        ("forward/c1.csv", "reverse/c1.csv"),
        ("c1_scan1.csv", "c1_scan2.csv"),
        ("c1_2024-05-01_120000.csv", "c1_2024-05-01_120010.csv"),
    ],
)
def test_the_points_give_the_direction(up, down):
    table = ivstation.table([cell(down, down=True), cell(up, r_s_ohm=6), cell("c2_fwd.csv")])
    assert pairs(table, "hysteresis") == [(up, down)]
    index = 1 - truth(r_s_ohm=6)["p_mp"] / truth()["p_mp"]
    assert table.pairs[0].hysteresis_index == pytest.approx(index, abs=1e-3)


def test_names_give_the_direction_that_sorted_points_have_lost():
    table = ivstation.table([cell("c1_rev.csv"), cell("c1_fwd.csv")])
    assert pairs(table, "hysteresis") == [("c1_fwd.csv", "c1_rev.csv")]


def test_a_loop_is_two_scans_of_one_cell():
    up, down = cell("a", r_s_ohm=6), cell("a", down=True)
    loop = up.replace(voltage_V=[*VOLTS, *VOLTS[::-1]], current_A=[*up.current_A, *down.current_A])
    table = ivstation.table(loop)
    assert pairs(table, "hysteresis") == [("a [sweep 1 up]", "a [sweep 2 down]")]
    assert table.groups[0].cells == 1


def test_other_cells_and_other_conditions_are_no_pair():
    curves = [
        cell("c1_10mVs_fw"),
        cell("c1_100mVs_bw", down=True),
        cell("c2_fw"),
        cell("c3_bw", down=True),
    ]
    curves += [cell("c2_bw", down=True).replace(temperature_K=330), cell("px_f"), cell("px_r")]
    curves += [cell("lit_1"), cell("dark_2", i_l_A=0), cell(""), cell("", down=True)]
    table = ivstation.table(curves)
    assert (table.pairs, table.groups[0].cells) == ([], 8)


@pytest.mark.parametrize(
    ("times_s", "expected"),
    [((None,) * 3, []), ((0, 20, 10), []), ((0, 600, 610), [("b", "c")])],
)
def test_times_decide_or_nothing_does(times_s, expected):
    curves = [
        cell(name, down=name == "c", sample="D", station="s1", time_s=time_s)
        for name, time_s in zip("abc", times_s)
    ]
    table = ivstation.table(curves)
    assert pairs(table, "hysteresis") == expected
    assert any("not paired" in note for note in table.notes) == (not expected)


def test_two_dark_curves_are_told_apart_by_their_counter_or_refused():
    darks = [cell(f"a1_dark_0{k}", i_l_A=0) for k in (1, 2)]
    table = ivstation.table([cell("a1_lit_02"), cell("a1_lit_03"), *darks])
    assert pairs(table, "light_dark") == [("a1_lit_02", "a1_dark_02")]
    assert "a1_lit_03: not paired, as 2 dark curves suit it" in table.notes


@pytest.mark.parametrize("r_s_ohm", [0.5, 2, 8])
@pytest.mark.parametrize("dark_share", [1, 0.6])
def test_r_s_from_lit_and_dark_is_that_of_pvlib(r_s_ohm, dark_share):
    dark = cell("a_dark", i_l_A=0, r_s_ohm=dark_share * r_s_ohm)
    (pair,) = ivstation.table([cell("a_lit", r_s_ohm=r_s_ohm), dark]).pairs
    assert pair.r_s_ohm_cm2 == pytest.approx(r_s_ohm * AREA_CM2, abs=0.0015)
    assert pair.r_s_dark_ohm == pytest.approx(dark_share * r_s_ohm, rel=0.02)
    assert pair.doubt is None


@pytest.mark.parametrize(("top_V", "expected"), [(0.6, pytest.approx(2, rel=0.01)), (0.4, None)])
def test_a_dark_sweep_that_stops_early(top_V, expected):
    dark = cell("a_dark", i_l_A=0, volts=np.linspace(0, top_V, 60))
    (pair,) = ivstation.table([cell("a_lit"), dark]).pairs
    assert (pair.r_s_ohm, pair.r_s_dark_ohm) == (expected, None)


@pytest.mark.parametrize("i_0_A", [1e-12, 1e-8])
def test_a_diode_that_light_changes_puts_r_s_in_doubt(i_0_A):
    (pair,) = ivstation.table([cell("a_lit"), cell("a_dark", i_l_A=0, i_0_A=i_0_A)]).pairs
    assert pair.doubt


def test_lines_fit_a_terminal_and_names_stay_distinct():
    names = [f"run/a very long name of a batch {k} with more words after it.csv" for k in range(3)]
    assert len(set(shortened(names, 40))) == 3
    assert max(map(len, as_text(ivstation.table(map(cell, names)), 80).splitlines())) <= 80


def read_all(folder):
    return [curve for path in sorted(folder.rglob("*.csv")) for curve in ivstation.read(path)]


def test_figures_agree_with_all_the_owners(public_data):
    devices = public_data / "devices"
    owned = [x for x in json.loads((devices / "index.json").read_text()) if x.get("owner")]
    rows = ivstation.table(ivstation.read(devices / x["file"])[0] for x in owned).rows
    assert len(rows) > 30
    for row, entry in zip(rows, owned):
        found = {key: row.value(key) for key in entry["owner"]}
        assert found == pytest.approx(entry["owner"], rel=0.015), entry["file"]


def test_real_cells_are_counted_and_paired(public_data):
    cigs = ivstation.table(read_all(public_data / "devices" / "cigs"))
    assert [(group.name, group.cells) for group in cigs.groups] == [("A", 2), ("B", 18), ("C", 9)]
    assert len(pairs(cigs, "light_dark")) == 12
    found = pairs(ivstation.table(read_all(public_data / "devices" / "perovskite")), "hysteresis")
    assert [reverse for _, reverse in found] == [x.replace("_FW", "_BW") for x, _ in found]
    assert len(found) == 5


def test_a_last_number_that_may_name_a_cell_gets_a_note():
    curves = [cell("S1_light_1.csv"), cell("S1_light_2.csv")]
    joined, apart = (ivstation.table(curves, cell_pattern=x) for x in (None, r"_(\d+)"))
    assert joined.groups[0].cells == 1 and any("S1_light_2" in note for note in joined.notes)
    assert apart.groups[0].cells == 2 and not any("S1_light_2" in note for note in apart.notes)


def test_the_uncertainty_of_r_s_is_the_shift_that_a_kelvin_gives():
    lit, volts = cell("a_lit"), np.linspace(0, 0.8, 120)
    dark = cell("a_dark", i_l_A=0, volts=volts)
    (same,) = ivstation.table([lit, dark]).pairs
    (colder,) = ivstation.table([lit, dark.replace(voltage_V=volts + 0.002)]).pairs
    shift = colder.r_s_ohm_cm2 - same.r_s_ohm_cm2
    assert same.r_s_ohm_cm2_uncertainty == pytest.approx(shift, rel=0.1)


def test_the_uncertainty_of_the_hysteresis_index_is_its_scatter():
    noise = np.random.default_rng(2)
    curves = [cell(f"a{k}", down=down) for k in range(30) for down in (False, True)]
    noisy = [x.replace(current_A=x.current_A + noise.normal(0, 3e-5, len(x))) for x in curves]
    found = ivstation.table(noisy).pairs
    ratios = [pair.hysteresis_index / pair.hysteresis_index_uncertainty for pair in found]
    assert len(ratios) == 30 and 0.6 < np.std(ratios) < 1.4


def test_a_note_names_a_curve_as_its_row_does():
    notes = ivstation.table(cell("data/A/a1_dark.csv")).notes
    assert [note.partition(":")[0] for note in notes] == ["a1_dark.csv"]
