"""A hint of correlated noise widens a dark curve's errors, and only a plain one earns a refit."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import ivstation
from ivstation.analysis.methods.auto import drift, flicker
from tests.support.twin_curves import pvlib_current

B_PER_V = 28.0


def drifting(count, share, points=100):
    """Diodes whose gain varies by 0.2 %, with this share of the variance correlated."""
    rng, v = np.random.default_rng(3), np.linspace(0.1, 0.8, points)
    i = pvlib_current(v, 1e-11, B_PER_V, 2.0, 0, 0)
    slow = lfilter([1], [1, -0.85], rng.normal(size=(count, 2 * points)))[:, points:]
    noise = share**0.5 * slow / slow.std() + (1 - share) ** 0.5 * rng.normal(size=slow.shape)
    return [ivstation.Curve(v, i * (1 + 2e-3 * row)) for row in noise]


@pytest.fixture
def refitted(monkeypatch):
    """How many curves each trial of correlated noise was given."""
    counts, improve = [], flicker.improve

    def counting(*arguments):
        counts.append(arguments[-1].sum())
        return improve(*arguments)

    monkeypatch.setattr(flicker, "improve", counting)
    return counts


@pytest.mark.parametrize(("share", "least", "most"), [(0, 0, 0.1), (1, 0.95, 2)])
def test_only_a_plain_drift_earns_a_refit(share, least, most, refitted):
    ivstation.fit_many(drifting(200, share))
    assert least <= sum(refitted) / 200 <= most


def test_a_slight_drift_widens_the_errors_and_moves_nothing(monkeypatch):
    curves = drifting(200, 0.15)
    widened = ivstation.fit_many(curves)
    monkeypatch.setattr(drift.Drift, "widening", lambda self, free: np.ones(free.shape))
    plain = ivstation.fit_many(curves)
    assert [r.params for r in widened] == [r.params for r in plain]
    ratio = np.array([a.stderr.b_per_V / b.stderr.b_per_V for a, b in zip(widened, plain)])
    assert ratio.min() == 1
    assert (ratio > 1.1).mean() > 0.2


def test_the_sum_over_neighbours_matches_the_full_matrix():
    vectors = np.random.default_rng(0).normal(size=(3, 2, 20))
    matrix = toeplitz(0.8 ** np.arange(20)) - np.eye(20)
    assert drift._from_neighbours(vectors, 0.8) == pytest.approx(vectors @ matrix)
