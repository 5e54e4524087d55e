"""What released functions return unpacks as it did, and tuples made by hand still serve."""

import pickle

import numpy as np
import pytest

import ivstation
from ivstation.analysis.circuits import single_diode
from ivstation.analysis.gap import vt
from ivstation.analysis.gap.series import Member, Series
from ivstation.analysis.methods.auto import descent
from ivstation.analysis.pv import landmarks, rows
from tests.support.lit_curves import modules


@pytest.mark.parametrize("count", [1, 3])
def test_landmarks_are_nine(count):
    curves = modules(count, 1e-4)
    packed = rows.pack(curves)
    found = landmarks.measure(packed, rows.each_of(packed, [1e-3] * count))
    i_sc_A, _, _, _, _, _, _, _, sparse_peak = found
    assert isinstance(found, landmarks.Landmarks)
    assert np.ravel(i_sc_A) == pytest.approx([-c.current_A.min() for c in curves], rel=0.01)
    assert not np.any(sparse_peak)


def test_a_step_is_five():
    (curve,) = modules(1, 1e-4)
    batch, free = rows.Rows.of([curve]), np.ones((1, 5), bool)
    i_s_A, *others = ivstation.fit(curve).diode
    theta, scale = np.array([[np.log(i_s_A) + 0.1, *others]]), np.ones(batch.v.shape)
    alone = descent.step(batch, theta, single_diode.solve(batch.v, theta), free, scale)
    fit = descent.Fit.at(batch, theta, free)
    moved, _, gain, _, _ = fit.advance(slice(None), batch, scale)
    assert gain > 0
    assert isinstance(alone, descent.Step)
    np.testing.assert_equal([alone.theta, moved], [fit.theta] * 2)


def test_a_member_is_seven_and_keeps_its_fit():
    v, members = np.linspace(0.05, 0.7, 60), []
    for kelvin in (280.0, 300.0, 320.0):
        thermal_V = 8.617333e-5 * kelvin
        i = 1e-3 * kelvin**3 * np.exp(-1.12 / thermal_V) * np.expm1(v / thermal_V)
        curve = ivstation.Curve(v, i, temperature_K=kelvin)
        members.append(Member.of(curve, ivstation.fit(curve)))
    _, _, _, kelvin, cells, _, diode = copy = pickle.loads(pickle.dumps(members[0]))
    assert (kelvin, cells, diode) == (280, 1, copy.fit.diode)
    by_hand = Series([Member(*member) for member in members])
    assert vt.estimate(by_hand, 3).e_g_eV == pytest.approx(1.12, abs=1e-3)
