"""The band gap's total uncertainty: against perturbed series, and over drawn stations."""

import json
import os

import numpy as np
import pytest

import ivstation
from ivstation import Accuracy, Curve, cli
from ivstation.archive.tolerances import station_accuracy

K_V_PER_K, E_G_EV, N = 8.617333262e-5, 1.12, 1.75
SERIES = int(os.environ.get("UNCERTAINTY_SERIES", 30))


def diode(rng, kelvin):
    i = np.geomspace(1e-7, 0.01, 50)
    i_s = 2.5e-9 * np.exp(E_G_EV / (N * K_V_PER_K) * (1 / 298.15 - 1 / kelvin))
    v = N * K_V_PER_K * kelvin * np.log1p(i / i_s) + 0.6 * i
    return Curve(v, i * (1 + rng.normal(0, 1e-3, 50)), kelvin)


def series(rng):
    return [diode(rng, kelvin) for kelvin in np.linspace(288.15, 358.15, 6)]


PERTURBED = {
    "voltage_gain": (2e-3, lambda c, x: c.replace(voltage_V=c.voltage_V * (1 + x))),
    "voltage_offset_V": (3e-3, lambda c, x: c.replace(voltage_V=c.voltage_V + x)),
    "current_gain": (0.01, lambda c, x: c.replace(current_A=c.current_A * (1 + x))),
    "temperature_K": (1.0, lambda c, x: c.replace(temperature_K=c.temperature_K + x)),
}


@pytest.mark.parametrize("source", PERTURBED)
def test_each_part_is_what_the_perturbed_series_shows(source):
    size, perturb = PERTURBED[source]
    curves = series(np.random.default_rng(1))
    # cataldo's part takes T^delta as given, though n, and so XTI / n, follows the thermometer.
    xti = 0 if source == "temperature_K" else 3
    gap = ivstation.band_gap(curves, xti=xti, accuracy=Accuracy(**{source: size}))
    moved = ivstation.band_gap([perturb(curve, size) for curve in curves], xti=xti)
    for name, each in gap.estimates.items():
        shift_eV = abs(moved.estimates[name].e_g_eV - each.e_g_eV)
        assert each.budget[source] == pytest.approx(shift_eV, rel=0.15, abs=2e-5), name


def measured(rng, fields):
    """A series from one station, whose errors are drawn once within its build's limits."""
    true = series(rng)
    stated = [station_accuracy(curve.replace(meta=fields), {}) for curve in true]
    accuracy = stated[0]

    def error(standard):
        return standard * np.sqrt(3) * rng.uniform(-1, 1)

    v_gain, v_offset = error(accuracy.voltage_gain), error(accuracy.voltage_offset_V)
    gain, offset_A = np.array([[error(x.gain), error(x.offset_A)] for x in accuracy.ranges]).T
    gain += error(accuracy.current_gain)
    heating_K, (first, second) = accuracy.heating_K * rng.normal(), rng.uniform(-1, 1, 2)
    for curve, own in zip(true, stated):
        v, i, kelvin = curve.voltage_V, curve.current_A, curve.temperature_K
        if "legs" in fields:  # a DS18B20's offset and slope
            kelvin += 0.35 * first + 0.15 * second * (kelvin - 310) / 47.5
        else:  # a thermistor's resistance and B
            kelvin += 0.011 * first * kelvin**2 / 3950 + 0.01 * second * kelvin * (
                kelvin / 298.15 - 1
            )
        on = np.searchsorted([each.top_A for each in accuracy.ranges], i)
        v = (v - 2e-3 * heating_K * v * i / max(v * i)) * (1 + v_gain) + v_offset
        yield Curve(
            v, i * (1 + gain[on]) + offset_A[on], kelvin + rng.normal(0, 0.05), accuracy=own
        )


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{"heating_K": 0}, {"legs": {}}])
def test_intervals_hold_the_truth_over_drawn_stations(fields):
    rng = np.random.default_rng(2)
    gaps = [ivstation.band_gap(measured(rng, fields)) for _ in range(SERIES)]
    for name in gaps[0].estimates:
        found = [gap.estimates[name] for gap in gaps]
        off = np.array([abs(x.e_g_eV - E_G_EV) / x.uncertainty_eV for x in found])
        without = np.mean([abs(x.e_g_eV - E_G_EV) < 1.96 * x.stderr_eV for x in found])
        held, rms = np.mean(off < 1.96), np.sqrt(np.mean(off**2))
        print(f"{name}: held {held:.3f}, rms {rms:.2f} errors; without the meters {without:.3f}")
        assert held >= 0.9 and rms > 0.3, name


def test_the_curves_accuracy_replaces_only_the_default_thermometer():
    curves, accuracy = series(np.random.default_rng(3)), Accuracy(temperature_K=0.05)
    assert ivstation.band_gap(curves, accuracy=accuracy).temperature_error_K == 0.05
    given = ivstation.band_gap(curves, accuracy=accuracy, temperature_error_K=2)
    assert given.temperature_error_K == 2


def test_the_terminal_rounds_to_the_total_and_says_what_it_covers(tmp_path, capsys):
    for index, curve in enumerate(series(np.random.default_rng(4))):
        ivstation.write(curve, tmp_path / f"{index}.csv")

    def run(*words):
        assert not cli.run(["bandgap", *map(str, tmp_path.iterdir()), *words])
        return capsys.readouterr().out

    assert "the scatter and the thermometer alone" in run()
    text = run("--accuracy", "voltage_gain=5%", "--budget")
    assert "1.120 ± 0.056 eV" in text and "not stated: V offset" in text and "0.056 eV\n" in text
    found = json.loads(run("--accuracy", "voltage_gain=5%", "--json"))
    assert found["stderr_eV"] < 0.01 < found["budget"]["voltage_gain"] < found["uncertainty_eV"]
