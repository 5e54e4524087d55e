"""Circuits with terms, against SciPy's root finder, finite differences and ngspice."""

import itertools
import math
import pickle
import subprocess

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

import ivstation
from ivstation.analysis.circuits import SINGLE_DIODE, TERMS, Circuit, Parameter, Term, model
from ivstation.analysis.circuits.model import Diode, thermal_voltage
from ivstation.analysis.circuits.spice import Junction
from ivstation.analysis.circuits.terms import Effect, Guess, Place
from ivstation.errors import UsageError
from tests.support.tools import need_tool

VT = thermal_voltage(300)
DARK = Diode(1e-12, 1 / (1.2 * VT), 1.5, 2e-6)
LIT = DARK._replace(g_S=5e-4, i_l_A=0.02)
VALUES = {
    **{"i_s2_A": 2e-8, "n2": 2.3, "k_A": 2e-3, "m": 2.6, "i_kf_A": 3e-3},
    **{"i_bc_A": 8e-3, "n_bc": 1.3, "g_bc_S": 0.03, "v_bi_V": 0.78, "v_c_V": 0.12},
}
V = np.linspace(-0.5, 1.1, 41)
EVERYTHING = "+".join(TERMS)
PAIRS = ["+".join(pair) for pair in itertools.combinations(TERMS, 2)]
NAMES = ["single-diode", *TERMS, *PAIRS, EVERYTHING]
both = pytest.mark.parametrize("diode", [DARK, LIT], ids=["dark", "lit"])


def reference_A(name, diode, v):
    """The laws written out again, and solved by nested bisection."""
    i_s, b, r_s, g, i_l = diode
    i_s2, n2, k, m, i_kf, i_bc, n_bc, g_bc, v_bi, v_c = VALUES.values()

    def current(u):
        i, light = i_s * math.expm1(b * u), i_l
        if "high-injection" in name and i > 0:
            i /= math.sqrt(1 + i / i_kf)
        if "second-diode" in name:
            i += i_s2 * math.expm1(u / (n2 * VT))
        if "power-shunt" in name:
            i += math.copysign(k * abs(u) ** m, u)
        if "collection" in name:
            s = (v_bi - u) / v_c
            light *= s * (1 - math.exp(-1 / abs(s)))
        return i + g * u - light

    def contact_V(i):
        def miss(w):
            return g_bc * w - i_bc * math.expm1(-w / (n_bc * VT)) - i

        return brentq(miss, -1, 1 + abs(i) / g_bc, xtol=1e-15) if "back-contact" in name else 0

    return current(brentq(lambda u: u + r_s * current(u) + contact_V(current(u)) - v, -1, 1.2))


def test_a_name_has_one_spelling():
    circuit = Circuit.named("Power-Shunt + second-diode")
    assert circuit.name == "second-diode+power-shunt"
    assert circuit == Circuit.named(circuit.name) == pickle.loads(pickle.dumps(circuit))
    assert [p.key for p in circuit.parameters[4:]] == ["i_l_A", "i_s2_A", "n2", "k_A", "m"]
    assert Circuit.named("single-diode") == SINGLE_DIODE
    assert [name for name in TERMS if Circuit.named(name).needs_light] == ["collection"]


@pytest.mark.parametrize("name", ["", "third-diode", "second-diode+"])
def test_an_unknown_name_is_answered_with_the_choices(name):
    with pytest.raises(UsageError, match="single-diode.*back-contact"):
        Circuit.named(name)


def test_a_repeated_term_and_a_missing_value_are_refused():
    with pytest.raises(UsageError, match="each term once"):
        Circuit.named("collection+collection")
    with pytest.raises(UsageError, match="n2"):
        Circuit.named("second-diode").pack(DARK, {"i_s2_A": 1e-9})


def test_values_and_errors_return_to_plain_units():
    circuit = Circuit.named(EVERYTHING)
    theta = circuit.pack(LIT, VALUES)
    diode, terms = circuit.unpack(theta)
    assert [*diode, *terms.values()] == pytest.approx([*LIT, *VALUES.values()], rel=1e-12, abs=0)
    errors = circuit.errors(theta, np.full(len(theta), 0.1))
    assert [errors["i_s_A"] / 1e-12, errors["m"], errors["n2"]] == pytest.approx([0.1, 0.1, 0.23])


def test_with_no_terms_it_is_the_single_diode():
    points = SINGLE_DIODE.solve(V, SINGLE_DIODE.pack(LIT, {}), VT)
    assert np.array_equal(points.current_A, model.current(V, LIT))


def test_the_current_keeps_the_shape_of_the_voltage():
    circuit = Circuit.named(EVERYTHING)
    lone = circuit.current(0.5, LIT, VALUES, VT)
    table = circuit.current([[0.5, np.nan]], LIT, VALUES, VT)
    assert np.ndim(lone) == 0 and table == pytest.approx(np.array([[lone, np.nan]]), nan_ok=True)
    assert circuit.current([], LIT, VALUES, VT).shape == (0,)


@both
@pytest.mark.parametrize("name", NAMES)
def test_currents_agree_with_scipy_from_any_start(name, diode):
    circuit = Circuit.named(name)
    expected = pytest.approx([reference_A(name, diode, v) for v in V[::2]], rel=1e-8, abs=1e-14)
    for near_V in (None, 0 * V, V + 50, V - 50, V * np.nan):
        points = circuit.solve(V, circuit.pack(diode, VALUES), VT, near_V)
        assert points.solved and points.current_A[::2] == expected
    assert sum(points.shares_A().values()) == pytest.approx(points.current_A, rel=1e-8, abs=1e-14)
    assert sum(points.drops_V().values()) == pytest.approx(V, abs=1e-9)


def check_derivatives(circuit, theta):
    def check(found, step, v=0.0, by=0.0):
        up, down = (circuit.solve(V + s * v, theta + s * by, VT).current_A for s in (step, -step))
        expected = (up - down) / (2 * step)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-6 * np.abs(expected).max() + 1e-11)

    points = circuit.solve(V, theta, VT)
    check(points.slope_S(), 1e-5, v=1.0)
    for found, by, x in zip(points.jacobian().T, np.eye(len(theta)), theta, strict=True):
        check(found, 1e-5 if abs(x) > 0.1 else 1e-6, by=by)


@both
@pytest.mark.parametrize("name", ["single-diode", *TERMS, EVERYTHING])
def test_derivatives_agree_with_finite_differences(name, diode):
    circuit = Circuit.named(name)
    check_derivatives(circuit, circuit.pack(diode, VALUES))


@pytest.mark.parametrize("name", [*TERMS, EVERYTHING])
def test_wild_values_overflow_nothing(name):
    circuit, rng = Circuit.named(name), np.random.default_rng(1)
    low, high = circuit.bounds()
    v = np.array([-1000, -5, -1e-9, 0, 1e-9, 0.3, 0.7, 5, 1000])
    for _ in range(25):
        b, r_s, g, i_l = 10 ** rng.uniform([-1, -6, -12, -9], [3, 9, 2, 2])
        main = [rng.uniform(-150, 3), b, *(np.array([r_s, g, i_l]) * (rng.random(3) > 0.2))]
        theta = np.r_[main, np.clip(rng.uniform(low[5:] - 3, high[5:] + 3), low[5:], high[5:])]
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            points = circuit.solve(v, theta, VT)
            assert np.isfinite([*points.jacobian().T, points.current_A, points.slope_S()]).all()
        assert points.solved
        assert (np.diff(points.current_A) >= -1e-9 * np.abs(points.current_A).max()).all()


@pytest.mark.parametrize(
    ("name", "diode"),
    [(name, LIT if name == "collection" else DARK) for name in TERMS] + [("back-contact", LIT)],
)
def test_the_guesses_lead_a_fit_to_the_truth(name, diode):
    circuit, v = Circuit.named(name), np.linspace(0.02, 1.0, 60)
    i = circuit.current(v, diode, VALUES, VT)
    scale_A = np.abs(i) + diode.i_l_A
    result = ivstation.fit(ivstation.Curve(v, i, 300.0))
    rough = result.diode if result.ok else None  # an S-shaped curve defeats one diode
    fits = [
        least_squares(
            lambda theta: (circuit.solve(v, theta, VT).current_A - i) / scale_A,
            start,
            lambda theta: circuit.solve(v, theta, VT).jacobian() / scale_A[:, None],
            circuit.bounds(),
            x_scale="jac",
            max_nfev=150,
        )
        for start in circuit.starts(v, i, rough, VT)[:2]
    ]
    _, found = circuit.unpack(min(fits, key=lambda fit: fit.cost).x)
    assert found == pytest.approx({key: VALUES[key] for key in found}, rel=1e-2)


def test_a_start_keeps_the_terms_that_are_known():
    circuit, known = Circuit.named("second-diode+power-shunt"), {"k_A": 1e-4, "m": 3.0}
    starts = circuit.starts(V, model.current(V, DARK), DARK, VT, known)
    assert len(starts) == 3
    assert all(start[-2:] == pytest.approx([math.log(1e-4), 3]) for start in starts)


def junction_of(diode):
    return Junction(diode.i_s_A, 1 / (diode.b_per_V * VT), 1.11, 3, 300)


@both
@pytest.mark.parametrize("name", [*TERMS, EVERYTHING])
def test_ngspice_gives_the_same_curve(tmp_path, name, diode):
    circuit = Circuit.named(name)
    lines = "\n".join(circuit.spice(diode, VALUES, VT, junction_of(diode)))
    (tmp_path / "run.cir").write_text(
        f"sweep\n.subckt d anode cathode\n{lines}\n.ends\nV1 a 0 0\nX1 a 0 d\n.temp 26.85\n"
        ".control\nset numdgt=15\ndc V1 -1 2 0.013\nwrdata out.txt i(V1)\nquit\n.endc\n.end\n"
    )
    command = [need_tool("ngspice"), "-b", "run.cir"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    v, i = np.loadtxt(tmp_path / "out.txt").T
    assert len(v) == 231
    expected_A = circuit.current(v, diode, VALUES, VT)
    assert -i == pytest.approx(expected_A, rel=1e-3, abs=1e-4 * diode.i_l_A)


class Gain(Term):
    """A term from outside the package, which shares its place with another."""

    name, meaning = "gain", "a factor"
    parameters = (Parameter("gain", "a", "", "a factor", 0),)

    def __init__(self, place):
        self.place = place

    def act(self, x, values, thermal_V):
        if self.place is Place.LIGHT:
            return Effect(1 - values[0] * x, -values[0] + 0 * x, (-x,))
        return Effect(values[0] * x, values[0] + 0 * x, (x,))

    def guesses(self, outline):
        return [Guess(outline.diode, (1.0,))]


@pytest.mark.parametrize("place", Place)
def test_a_new_term_is_one_class(place):
    circuit, values = Circuit((Gain(place), *TERMS.values())), VALUES | {"gain": 0.2}
    check_derivatives(circuit, circuit.pack(LIT, values))
    with pytest.raises(UsageError, match="cannot express gain"):
        circuit.spice(LIT, values, VT, junction_of(LIT))
