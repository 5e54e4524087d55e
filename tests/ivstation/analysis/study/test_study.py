"""Olikh's sets, his findings on them, and `ivstation study`."""

import json

import pytest

from ivstation import cli
from ivstation.analysis.circuits import model
from ivstation.analysis.study import run, sets


@pytest.mark.parametrize(
    ("temperature_K", "barrier_eV", "n", "r_s_ohm"),
    [(130, 0.740, 1.27, 12.6), (330, 0.697, 1.11, 1.2)],
)
def test_the_diode_is_the_papers(temperature_K, barrier_eV, n, r_s_ohm):
    truth = sets.true_diode(temperature_K)
    assert sets.barrier_eV(truth.i_s_A, temperature_K) == pytest.approx(barrier_eV, abs=5e-4)
    assert model.ideality(truth.b_per_V, temperature_K) == pytest.approx(n, abs=5e-3)
    assert truth.r_s_ohm == pytest.approx(r_s_ohm, abs=0.1)


def test_epsilon_is_the_geometric_mean_of_the_relative_errors():
    cases = sets.ideal_set()[:2]
    found = [c.truth._replace(r_s_ohm=c.truth.r_s_ohm * k) for c, k in zip(cases, (1.01, 0.96))]
    assert sets.epsilon(cases, found).r_s == pytest.approx(0.02)


def test_the_papers_findings_on_the_ideal_set():
    cases = sets.ideal_set()[::3]

    def error(method):
        return run.score("ideal", cases, method).epsilon_n

    assert error("gromov-adaptive") < error("gromov") / 100
    assert error("kaminski-1-star") < error("kaminski-1")
    assert error("cibils-star") < error("cibils")


def test_norde_needs_the_100_ma_set_where_r_s_is_small():
    assert run.score("", sets.ideal_set(0.01), "norde").failed > 0
    assert run.score("", sets.ideal_set(0.1), "norde").failed == 0


def test_lambert_beats_ordinary_least_squares_on_noise():
    cases = sets.noisy_set(0.1, repeats=1)
    lambert, ordinary = (run.score("", cases, name) for name in ("lambert-ls", "ordinary-ls"))
    assert lambert.epsilon_n < ordinary.epsilon_n


def test_the_command_ranks_and_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr("ivstation.cli.output.QUIET_S", 0)
    args = ["study", "--method", "cheung,lee", "--set", "noisy-100mA", "--repeats", "2"]
    assert cli.run([*args, "--json"]) == 0
    out, err = capsys.readouterr()
    results = json.loads(out)["results"]
    assert [(r["method"], r["curves"]) for r in results] == [("lee", 42), ("cheung", 42)]
    assert "1/2 methods and sets scored" in err
    assert cli.run(args) == 0
    assert f"{results[0]['epsilon_n']:.1e}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "wrong", [["--method", "x"], ["--set", "x"], ["--sigma-v", "nan"], ["--sigma-i", "1"]]
)
def test_a_wrong_call_is_refused(wrong, capsys):
    assert cli.run(["study", *wrong]) == 2
    assert wrong[1] in capsys.readouterr().err
