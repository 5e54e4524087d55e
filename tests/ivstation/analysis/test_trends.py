"""Trends, against pvlib's model, published coefficients and seeded series."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import t as student

import ivstation
from ivstation import Curve, FitError, UsageError, trend
from ivstation.analysis.trends import Readings
from ivstation.formats.files.figure_tables import read_sources

pvsystem = pytest.importorskip("pvlib.pvsystem")

HOUR_S = 3600
POINTS = ("voltage_V", "current_A")
CELLS, N, ALPHA_A_K = 60, 1.1, 0.004
K_V_PER_K = 8.617333e-5


def model(irradiance=1000, kelvin=298.15, r_s_ohm=0.3):
    a_ref = N * CELLS * K_V_PER_K * 298.15
    return pvsystem.calcparams_desoto(
        irradiance, kelvin - 273.15, ALPHA_A_K, a_ref, 8.0, 2e-9, 5000.0, r_s_ohm
    )


def module(irradiance=1000, kelvin=298.15, stated=True, kept=1.0, **meta):
    diode = model(irradiance, kelvin)
    v = np.linspace(0, 1.01 * pvsystem.v_from_i(0, *diode), 150)
    i = -kept * pvsystem.i_from_v(v, *diode)
    return Curve(v, i, kelvin, CELLS, None, irradiance if stated else None, "m", meta=meta)


def table(**columns):
    count = len(next(iter(columns.values())))
    return Readings.of([str(k) for k in range(count)], [None] * count, columns)


def power_loss(hours, power):
    return trend(table(elapsed_s=hours * HOUR_S, p_mp_W=power)).main.losses["p_mp_W"]


@pytest.mark.parametrize("stated", [True, False])
def test_ideality_and_pseudo_fill_factor_are_those_of_pvlib(stated):
    found = trend([module(g, stated=stated) for g in (20, 50, 150, 400, 1000)])
    ideal = pvsystem.singlediode(*model(r_s_ohm=0))
    junction = found.main.suns_voc
    assert found.against == "irradiance"
    assert junction.n == pytest.approx(N, rel=0.005)
    fill_factor = ideal["p_mp"] / ideal["i_sc"] / ideal["v_oc"]
    assert junction.pseudo_fill_factor == pytest.approx(fill_factor, abs=0.002)
    assert not junction.pseudo_fill_factor_extrapolated


def test_a_module_that_warms_with_the_light_is_corrected_or_warned_of():
    lights = (100, 200, 400, 600, 800, 1000)
    free = trend(
        [module(g, t) for g, t in zip(lights, (300, 290, 320, 295, 330, 305))], "irradiance"
    )
    assert free.main.suns_voc.n == pytest.approx(N, rel=0.02)
    tied = trend([module(g, 300 + 8 * np.log(g / 100)) for g in lights], "irradiance")
    assert any("cannot separate" in warning for warning in tied.warnings)


@pytest.mark.parametrize("follows", [True, False])
def test_n_is_right_or_doubted_when_v_oc_bends_with_temperature(follows):
    random = np.random.default_rng(0)
    light = 1000 * np.sin(np.linspace(0.02, 3.12, 400))
    warming_K = 0.03 * (light if follows else random.permutation(light))
    kelvin, i_sc_A, i_s_A = 293.15 + warming_K, 9e-3 * light, 1e-9 * np.exp(0.14 * warming_K)
    v_oc_V = N * K_V_PER_K * kelvin * np.log(i_sc_A / i_s_A) + random.normal(0, 1e-4, 400)
    found = trend(table(i_sc_A=i_sc_A, v_oc_V=v_oc_V, temperature_K=kelvin), "irradiance")
    if follows:
        (warning,) = found.warnings
        assert "the temperature follows the light" in warning
    else:
        assert found.main.suns_voc.n == pytest.approx(N, rel=0.01) and not found.warnings


def test_an_outdoor_day_is_doubted_even_if_its_line_is_straight():
    found = trend([module(g, 293 + 0.03 * g) for g in np.geomspace(10, 1000, 8)], "irradiance")
    assert any("the temperature follows the light" in warning for warning in found.warnings)


@pytest.mark.parametrize("lights", [[1000] * 7, [900, 400, 1100, 600, 1000, 500, 800]])
def test_temperature_coefficients_are_those_of_pvlib(lights):
    curves = [module(g, t) for g, t in zip(lights, np.linspace(288, 338, 7))]
    found = trend(curves, "temperature").main
    cold, hot = (pvsystem.singlediode(*model(kelvin=kelvin)) for kelvin in (288, 338))
    for key in ("i_sc_A", "v_oc_V", "p_mp_W"):
        expected = (hot[key[:4]] - cold[key[:4]]) / 50
        assert found.coefficients[key].per_K == pytest.approx(expected, rel=0.02)
    # Silicon's line meets 0 K at 1.206 V + 3 kT/q (Green, Prog. Photovolt. 11, 333, 2003), times n.
    assert found.zero_kelvin.activation_energy_eV == pytest.approx(N * 1.287, abs=0.02)


def test_light_that_moves_unstated_gives_no_coefficient_of_power():
    lights = [900, 400, 1100, 600, 1000, 500, 800]
    curves = [module(g, t, stated=False) for g, t in zip(lights, np.linspace(288, 338, 7))]
    found = trend(curves, "temperature")
    assert "p_mp_W" not in found.main.coefficients and "v_oc_V" in found.main.coefficients
    assert found.warnings


def test_v_oc_that_levels_off_in_the_cold_stays_out_of_the_line():
    kelvin = np.arange(100.0, 321, 20)
    noise_V = np.random.default_rng(1).normal(0, 3e-4, len(kelvin))
    v_oc_V = np.minimum(1.15 - 0.0018 * kelvin, 0.83) + noise_V
    zero = trend(table(temperature_K=kelvin, v_oc_V=v_oc_V)).main.zero_kelvin
    assert zero.v_oc_V == pytest.approx(1.15, abs=0.003)
    assert zero.from_K == 180


@pytest.mark.parametrize(("points", "correlation"), [(6, 0), (40, 0.6), (1000, 0.98)])
def test_the_intervals_of_the_rate_and_of_t80_cover(points, correlation):
    rng, hours, hits = np.random.default_rng(2), np.linspace(0, 100, points), []
    for _ in range(100):
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=1500))
        loss = power_loss(hours, 1 - 0.001 * hours + 0.005 * noise[-points:])
        t = student.ppf(0.975, loss.degrees_of_freedom)
        rate_hit = abs(loss.loss_percent_per_h - 0.1) < t * loss.loss_percent_per_h_stderr
        hits.append([rate_hit, abs(loss.t80_s - 200 * HOUR_S) < t * loss.t80_s_stderr])
        assert loss.t80_kind == "extrapolated"
    assert np.mean(hits, axis=0).min() >= 0.85


@pytest.mark.parametrize(
    ("course", "t80_h", "kind", "linear"),
    [
        (lambda t: 1 - 0.004 * t, 50, "interpolated", True),
        (lambda t: np.exp(-t / 60), 13.39, "interpolated", False),
        (lambda t: 0.9 + 0.1 * np.exp(-t / 5) - 0.0005 * t, 200, "extrapolated", False),
        (lambda t: 0.9 + 0.1 * np.exp(-t / 5), None, None, False),
        (lambda t: 1 + 0 * t, None, None, True),
        (lambda t: 1 + 0.001 * t, None, None, True),
    ],
)
def test_t80_follows_the_course_of_the_loss(course, t80_h, kind, linear):
    hours = np.linspace(0, 100, 40)
    loss = power_loss(hours, course(hours) + np.random.default_rng(3).normal(0, 0.001, 40))
    assert (loss.t80_kind, loss.linear) == (kind, linear)
    assert loss.t80_s == (t80_h and pytest.approx(t80_h * HOUR_S, rel=0.05))


def test_a_fading_lamp_is_not_taken_for_a_loss():
    curves = [module(1000 - k, time_s=1.7e9 + k * HOUR_S) for k in range(0, 100, 20)]
    found = trend(curves)
    assert found.main.losses["p_mp_W"].loss_percent_per_h == pytest.approx(0, abs=0.005)
    assert found.main.corrected_for == ["irradiance"]


def test_samples_are_parted_and_doubtful_curves_are_left_out():
    curves = [
        module(kept=1 - rate * hours, sample=sample, elapsed_s=hours * HOUR_S)
        for hours in (30, 0, 10, 20)
        for sample, rate in (("a", 0.001), ("b", 0.005))
    ]
    doubtful = module(kept=0.5, sample="a", elapsed_s=1).replace(flags=["irradiance_changed"])
    found = trend([*curves, doubtful, module(sample="a")])
    rates = {each.sample: each.losses["p_mp_W"].loss_percent_per_h for each in found.series}
    assert rates == pytest.approx({"a": 0.1, "b": 0.5}, rel=1e-3)
    assert len(found.left_out) == 2
    json.dumps(found.to_dict(), allow_nan=False)


def test_an_open_choice_and_too_little_are_refused():
    with pytest.raises(UsageError, match=r"irradiance\|temperature"):
        trend([module(200, 290), module(500, 320), module(1000, 300)])
    with pytest.raises(FitError, match="varies"):
        trend([module()] * 3)
    with pytest.raises(FitError, match="states no time"):
        trend([module()] * 3, "time")
    with pytest.raises(UsageError, match=r"ivstation\.read"):
        trend("folder")


def test_sandias_outdoor_curves_give_their_published_coefficients(public_data):
    found = trend(ivstation.read(public_data / "lit/sandia"), "temperature").main.coefficients
    assert found["v_oc_V"].per_K == pytest.approx(-0.0774, abs=0.002)
    assert found["i_sc_A"].per_K == pytest.approx(0.0054, abs=0.001)


def test_a_real_table_of_pairs_is_grouped_by_temperature(public_data):
    path = public_data / "devices/jsc_voc.txt"
    found = trend(read_sources([path]))
    v_oc_V, j_sc, kelvin = np.loadtxt(path, skiprows=4, encoding="latin-1")[-11:].T
    assert [len(series.readings) for series in found.series] == [11] * 21
    n = np.polyfit(np.log(j_sc), v_oc_V, 1)[0] / (K_V_PER_K * kelvin.mean())
    assert found.series[-1].suns_voc.n == pytest.approx(n, rel=0.002)


def test_a_real_light_soak_keeps_its_times_and_shows_its_recovery(public_data):
    found = trend(read_sources([public_data / "devices/light-soak"]))
    assert found.main.x[-1] == 44 * HOUR_S + 8
    assert found.main.losses["p_mp_W"].t80_s is None
    assert any("jumps by +" in warning for warning in found.warnings)


def scan(hour, reverse):
    """It loses 1 % an hour, and its forward scans give a tenth less."""
    curve = module(kept=(1 - 0.01 * hour) * (1 if reverse else 0.9), elapsed_s=hour * HOUR_S)
    order = slice(None, None, -1 if reverse else 1)
    return curve.replace(voltage_V=curve.voltage_V[order], current_A=curve.current_A[order])


@pytest.mark.parametrize("form", ["apart", "loop", "sorted"])
def test_forward_and_reverse_scans_each_get_a_trend(form):
    curves = []
    for hour in range(3):
        out, back = scan(hour, False), scan(hour, True)
        if form == "loop":
            points = {key: np.r_[vars(out)[key], vars(back)[key]] for key in POINTS}
            curves.append(out.replace(**points))
        elif form == "sorted":
            points = {key: vars(back)[key][::-1] for key in POINTS}
            curves += [out.replace(name="a_fwd.csv"), back.replace(name="a_rev.csv", **points)]
        else:
            curves += [out, back]
    found = trend(curves)
    assert [series.label for series in found.series] == ["reverse scans", "forward scans"]
    assert found.main is found.series[0]
    for series in found.series:
        assert series.losses["p_mp_W"].loss_percent_per_h == pytest.approx(1, rel=0.01)


def test_too_few_scans_of_one_direction_are_pooled_with_a_warning():
    found = trend([scan(hour, reverse=hour < 3) for hour in range(4)])
    assert len(found.series) == 1 and any("hysteresis" in text for text in found.warnings)


def coverage(count, seeds=200):
    """The shares of noisy series whose 95 % intervals hold n, the pseudo FF, dV/dT and V(0 K)."""
    current_A, kelvin = np.geomspace(0.01, 1, count), np.linspace(280, 340, count)
    diode_V = N * K_V_PER_K * 300
    by_light_V = 0.7 + diode_V * np.log(current_A)
    ideal = pvsystem.singlediode(1, np.exp(-0.7 / diode_V), 0, np.inf, diode_V)["p_mp"] / 0.7
    hits = []
    for seed in range(seeds):
        noise_V = np.random.default_rng(seed).normal(0, 1e-3, (2, count))
        light = table(i_sc_A=current_A, v_oc_V=by_light_V + noise_V[0], temperature_K=300)
        heat = table(temperature_K=kelvin, v_oc_V=1.2 - 0.002 * kelvin + noise_V[1])
        junction, warm = trend(light).main.suns_voc, trend(heat).main
        slope, zero = warm.coefficients["v_oc_V"], warm.zero_kelvin
        misses = [
            (junction.n - N) / junction.n_stderr,
            (junction.pseudo_fill_factor - ideal) / junction.pseudo_fill_factor_stderr,
            (slope.percent_per_K + 0.2 / (1.2 - 0.002 * 298.15)) / slope.percent_per_K_stderr,
            (zero.v_oc_V - 1.2) / zero.v_oc_V_stderr,
        ]
        hits.append(np.abs(misses) < student.ppf(0.975, count - 2))
    return np.mean(hits, axis=0)


def test_the_errors_against_light_and_temperature_cover_the_truth():
    assert coverage(5, seeds=100) == pytest.approx([0.95] * 4, abs=0.049)
