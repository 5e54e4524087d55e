"""The thermal plant, against the figures of the reference design."""

import math

import pytest
from pytest import approx

from ivbench import plant as plant_module
from ivbench.plant import Plant

AIR_K = 298.15


def driven(duty, **constants):
    plant = Plant(AIR_K, constants)
    plant.enabled, plant.duty = True, duty
    return plant


def celsius_at(plant, seconds):
    plant.run_to(round(seconds * 1e6))
    return plant.block_K - 273.15


@pytest.mark.parametrize("duty, celsius", [(-0.175, 10), (0.327, 60), (0.631, 100)])
def test_holding_duties(duty, celsius):
    assert celsius_at(driven(duty, dead_zone=0), 2000) == approx(celsius, abs=0.1)
    assert celsius_at(driven(duty + math.copysign(0.06, duty)), 2000) == approx(celsius, abs=0.1)


def test_a_duty_inside_the_dead_zone_does_nothing():
    assert celsius_at(driven(0.05), 100) == approx(25)


def test_stuck_on_without_the_cut_out(monkeypatch):
    monkeypatch.setattr(plant_module, "BLOCK_CUTOUT_K", 1000)
    plant = driven(1)
    assert celsius_at(plant, 1) - 25 == approx(2, abs=0.1)
    assert celsius_at(plant, 83) < 115 < celsius_at(plant, 85)
    assert celsius_at(plant, 2000) == approx(157, abs=1)


def test_the_block_cut_out_opens_and_recloses_by_itself():
    plant, states = driven(1), []
    for second in range(1, 200):
        celsius_at(plant, second)
        states.append(plant.powered())
    opened = states.index(False)
    assert opened + 1 == approx(84, abs=1)
    assert True in states[opened:]
    assert 115 < plant.peak_block_K - 273.15 < 115.3


def test_the_heatsink_cut_out_opens_when_the_fan_stops():
    plant, second = driven(-0.7, heatsink_K_per_W=5), 0
    while plant.powered() and second < 2000:
        celsius_at(plant, second := second + 1)
    assert plant.heatsink_K - 273.15 == approx(70, abs=0.2)


@pytest.mark.parametrize("enabled, tau_s", [(True, 64), (False, 110)])
def test_time_constants_on_a_steady_heatsink(enabled, tau_s):
    plant = driven(0, heatsink_J_per_K=1e6)
    plant.enabled, plant.block_K = enabled, AIR_K + 1
    assert -60 / math.log(celsius_at(plant, 60) - 25) == approx(tau_s, rel=0.02)


def test_the_sensor_lags_by_three_seconds():
    plant = Plant(AIR_K, {"block_J_per_K": 1e6})
    plant.block_K += 10
    celsius_at(plant, 3)
    assert plant.sensor_K - AIR_K == approx(10 * (1 - math.exp(-1)), abs=0.01)
