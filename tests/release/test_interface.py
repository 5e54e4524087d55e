"""Every name, signature, tuple, option and route that a release offered is still there."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.interface import signature_breaks

HERE = Path(__file__).parent


def breaks(record):
    command = [sys.executable, "-P", HERE / "interface.py", "check", record]
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True
    ).stdout.splitlines()


@pytest.mark.parametrize("release", ["0.1.0"])
def test_nothing_released_has_gone(release):
    assert breaks(HERE / release / "interface.json") == []


def test_a_lost_name_option_and_route_and_a_changed_tuple_are_each_noticed(tmp_path):
    record = tmp_path / "interface.json"
    record.write_text(
        '{"names": {"ivstation.curve:Curve.colour": null}, "options": {"fit --colour": "None"},'
        ' "routes": {"GET /api/v1/curves": ["colour"]}, "tuples": {'
        '"ivstation.gap.series:Thermometer": ["error_K", "scatter_K"], "ivstation:Curve": []}}'
    )
    found = breaks(record)
    assert sum("colour" in line for line in found) == 3
    assert sum("Thermometer unpacked as" in line for line in found) == 1
    assert "ivstation:Curve is no longer a named tuple" in found


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        (["a", "b=1", "c=2", ":d=None"], False),
        (["b", "a=1"], True),
        (["a", "b=2"], True),
        (["a", "b"], True),
        (["a", ":b=1"], True),
        (["a", "b=1", ":c"], True),
    ],
)
def test_a_signature_may_only_gain_defaults(new, is_break):
    assert bool([*signature_breaks(["a", "b=1"], new)]) == is_break
