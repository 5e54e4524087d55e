"""Lit curves on CPython, on MicroPython and in 32 bits. The expected values are pvlib's."""

import json

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v, singlediode

from ivcore.fit import fit_curve
from ivcore.pv import figures
from tests.ivcore.twins import KEYS, measure, paper_diode

CELL = (3.1e-7, 25.7, 0.0365, 0.0189, 0.76)
MODULE = (5e-10, 0.55, 0.35, 2e-3, 9.0)
NAMES = {"i_sc_A": "i_sc", "v_oc_V": "v_oc", "p_mp_W": "p_mp", "v_mp_V": "v_mp", "i_mp_A": "i_mp"}
CLASSIC = ("rtc_france", "photowatt_pwp201", "stm6_40_36", "stp6_120_36", "pvm752_gaas")


def for_pvlib(params):
    i_s, b, r_s, g, i_l = params
    return i_l, i_s, r_s, 1 / g if g else np.inf, 1 / b


def lit(params, low=0.0, high=1.0, count=100):
    """A sweep between two shares of V_oc, with noise of 0.03 % of I_L."""
    v = np.linspace(low, high, count) * float(singlediode(*for_pvlib(params))["v_oc"])
    noise = 3e-4 * params[4] * np.random.default_rng(1).standard_normal(count)
    return v, noise - i_from_v(v, *for_pvlib(params))


def ask(run, function, curves):
    calls = [(function, (v.tolist(), i.tolist(), *rest)) for v, i, *rest in curves.values()]
    return dict(zip(curves, run(calls)))


def read(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    v, delivered = np.loadtxt(lines[1:], delimiter=",", unpack=True)
    return v, -delivered


FF = "extrapolated:fill_factor"
# name: the true parameters, the sweep, the flags of the figures
EDGES = {
    "cell": (CELL, (0, 1), []),
    "module": (MODULE, (0, 1), []),
    "exp(B V_oc) is 1e30": ((3e-32, 38.0, 2.0, 1e-4, 0.03), (0, 1), []),
    "string of 1000 V": ((5e-10, 0.023, 8.0, 1e-4, 9.0), (0, 1), []),
    "no R_s": ((3.1e-7, 25.7, 0.0, 0.0189, 0.76), (0, 1), []),
    "no shunt": ((3.1e-7, 25.7, 0.0365, 0.0, 0.76), (0, 1), []),
    "almost no light": ((1e-9, 30.0, 0.5, 1e-6, 2e-5), (0, 1), []),
    "beyond both axes": (CELL, (-0.3, 1.08), []),
    "misses 0 V": (CELL, (0.3, 1), ["extrapolated:i_sc_A", FF]),
    "misses V_oc": (CELL, (0, 0.95), ["extrapolated:v_oc_V", FF]),
}


def test_edge_cases(run):
    curves = {name: lit(params, *span) for name, (params, span, _) in EDGES.items()}
    fits, found = ask(run, "fit_curve", curves), ask(run, "figures", curves)
    for name, (params, _, flags) in EDGES.items():
        fit, truth = fits[name], singlediode(*for_pvlib(params))
        assert fit["ok"], name
        assert all(flag.startswith("undetermined:") for flag in fit["flags"]), name
        for key, true in zip(KEYS, params):
            assert abs(fit[key] - true) <= 3 * fit["stderr"][key], (name, key)
        assert found[name]["flags"] == flags, name
        for key, theirs in NAMES.items():
            share = 0.005 if key in ("v_mp_V", "i_mp_A") else 0.002
            assert found[name][key] == pytest.approx(truth[theirs], rel=share), (name, key)


def test_a_coarse_sweep_gives_v_oc_closely_or_says_so(run):
    ends = np.linspace(1, 1.15, 7)
    curves = {(n, high): lit(MODULE, 0, high, n) for n in (8, 10, 12, 30) for high in ends}
    v_oc_V, found = singlediode(*for_pvlib(MODULE))["v_oc"], ask(run, "figures", curves)
    for (count, high), result in found.items():
        if count == 30 or high == 1:
            assert "sparse_v_oc" not in result["flags"]
        if not any("v_oc" in flag for flag in result["flags"]):
            assert result["v_oc_V"] == pytest.approx(v_oc_V, rel=0.01), (count, high)
    assert any("sparse_v_oc" in result["flags"] for result in found.values())


def test_every_sign_convention(run):
    v, i = lit(CELL, -0.1, 1.02)
    curves = {(a, b): (a * v, b * i) for a in (1, -1) for b in (1, -1)}
    for function, key in (("fit_curve", "b_per_V"), ("figures", "p_mp_W")):
        results = ask(run, function, curves)
        for (a, b), result in results.items():
            assert result["flags"] == ["voltage_flipped"] * (a < 0) + ["current_flipped"] * (b < 0)
            assert result[key] == pytest.approx(results[1, 1][key], rel=1e-4)


@pytest.mark.parametrize("size", [-3, -0.3, -0.03, 0.03, 0.3, 3])
def test_no_single_spike_moves_the_figures(size):
    v, i = lit(CELL, 0, 1.02, 60)
    clean = figures(v, i)
    for n in range(len(v)):
        found = figures(v, i + size * CELL[4] * (np.arange(len(v)) == n))
        assert "steps" not in found["flags"], n
        for key in ("i_sc_A", "v_oc_V", "p_mp_W"):
            assert found[key] == pytest.approx(clean[key], rel=0.003), (n, key)


@pytest.mark.parametrize(("n", "spike_A"), [(5, 0.3), (50, 0.3), (58, -0.3)])
def test_a_spike_is_an_outlier_and_no_step(n, spike_A):
    v, i = lit(CELL, 0, 1.02, 60)
    i[n] += spike_A
    fit = fit_curve(v, i)
    assert fit["flags"] == ["outliers"]
    assert fit["b_per_V"] == pytest.approx(CELL[1], rel=0.02)


def test_unknown_figures_are_none(run):
    dark = measure(paper_diode(25), np.linspace(-1, 0.7, 60), np.random.default_rng(1))
    v, i = np.array(dark)
    curves = {
        "dark": (v, i),
        "dark with an offset": (v, i + 0.02 * i.max()),
        "no cell": (v, 1e-6 * np.random.default_rng(2).standard_normal(60)),
        "empty": (v[:0], i[:0]),
        "plateau only": lit(CELL, 0, 0.5),
        "with light": (*lit(CELL), 25.0, 1000.0),
    }
    found = ask(run, "figures", curves)
    json.dumps(found, allow_nan=False)
    for name in list(curves)[:4]:
        assert found[name]["reason"] and found[name]["i_sc_A"] is None, name
    assert found["plateau only"]["i_sc_A"] == pytest.approx(0.7595, rel=1e-3)
    assert found["plateau only"]["flags"] == ["undetermined:v_oc_V", "undetermined:p_mp_W"]
    power_W = singlediode(*for_pvlib(CELL))["p_mp"]
    assert found["with light"]["efficiency"] == pytest.approx(power_W / 2.5, rel=1e-3)


@pytest.mark.parametrize("absolute", [False, True])
def test_classic_curves_within_one_percent_of_the_best_rmse(run, public_data, absolute):
    reference = json.loads((public_data / "reference.json").read_text())
    curves = {name: read(public_data / f"lit/classic/{name}.csv") for name in CLASSIC}
    noise = {n: (0.0, 0.0, float(-1e-3 * i.min())) * absolute for n, (_, i) in curves.items()}
    fits = ask(run, "fit_curve", {name: curves[name] + noise[name] for name in CLASSIC})
    for name, (v, i) in curves.items():
        rmse_A = np.sqrt(np.mean((i + i_from_v(v, *for_pvlib([fits[name][k] for k in KEYS]))) ** 2))
        assert rmse_A < 1.01 * reference[f"lit/classic/{name}.csv"]["rmse_A"], name


def test_only_awkward_curves_are_flagged(run, public_data):
    folders = ("awkward", "classic", "sandia")
    curves = {p: read(p) for name in folders for p in (public_data / "lit" / name).glob("*.csv")}
    fits, found = ask(run, "fit_curve", curves), ask(run, "figures", curves)
    assert len(curves) == 21
    for path, (v, i) in curves.items():
        doubts = {"steps", "model_mismatch"} & {*fits[path]["flags"], *found[path]["flags"]}
        assert bool(doubts or fits[path]["reason"]) == (path.parent.name == "awkward"), path.name
        if path.stem != "shorted_pixel":
            assert ("steps" in found[path]["flags"]) == (path.parent.name == "awkward"), path.name
            assert found[path]["p_mp_W"] == pytest.approx(max(-v * i), rel=0.005), path.name


def test_measured_dark_curves_are_never_turned(public_data):
    paths = [p for p in (public_data / "dark").glob("*/*.csv") if p.parent.name != "dense"]
    assert paths
    for path in paths:
        v, negated = read(path)
        assert not {"voltage_flipped", "current_flipped"} & {*figures(v, -negated)["flags"]}, path
