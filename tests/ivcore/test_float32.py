"""ivbench.float32 against NumPy's float32, and against a board's `math`."""

import importlib
import math
import sys

import numpy as np
import pytest
from numpy import float32 as f32

from ivbench import float32


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports source text as a 32-bit module."""
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.syspath_prepend(tmp_path)

    def load(source):
        (tmp_path / "narrow.py").write_text(source)
        importlib.invalidate_caches()
        float32.install(["narrow"])
        return importlib.import_module("narrow")

    yield load
    sys.modules.pop("narrow", None)


@pytest.mark.parametrize("operator", ["+", "-", "*", "/"])
def test_arithmetic_matches_numpy_bit_for_bit(load, operator):
    source = f"def f(a, b):\n    a {operator}= b\n    return a {operator} b"
    wide = {}
    exec(source, wide)
    narrow = load(source).f
    for a, b in np.random.default_rng(0).standard_normal((100, 2)).tolist():
        assert narrow(a, b) == float(wide["f"](f32(a), f32(b))) != wide["f"](a, b)


@pytest.mark.parametrize(
    "expression, expected",
    [
        ("0.1", float(f32(0.1))),
        ("float('0.1')", float(f32(0.1))),
        ("1.0 + 1e-8 - 1.0", 0.0),
        ("sum([1.0] + [1e-8] * 100)", 1.0),
        ("16777217 - 16777216.0", 0.0),
        ("16777217 - 16777216", 1),
        ("1e-30 * 1e-30", 0.0),
        ("10.0**39", math.inf),
        ("(-10.0)**401", -math.inf),
        ("math.exp(1)", float(f32(math.e))),
        ("math.pi", float(f32(math.pi))),
        ("'%d' % 3 + 'a' * 2", "3aa"),
        ("[hasattr(math, n) for n in ('log1p', 'hypot', 'fsum', 'nextafter')]", [False] * 4),
    ],
)
def test_expressions(load, expression, expected):
    assert load(f"import math\nvalue = {expression}").value == expected


@pytest.mark.parametrize("exponent", [89, 1000])
def test_exp_overflows_with_a_value_error(load, exponent):
    with pytest.raises(ValueError):
        load(f"from math import exp\nexp({exponent})")


def test_augmented_assignment_rounds_items_and_attributes_and_evaluates_once(load):
    module = load(
        "class Box: x = 1.0\n"
        "Box.x += 1e-8\n"
        "items, keys = [1.0], [0, 0]\n"
        "alias = items\n"
        "items[keys.pop()] += 1e-8\n"
        "items += [2.0]\n"
    )
    assert (module.Box.x, module.alias, module.keys) == (1.0, [1.0, 2.0], [0])


def test_other_modules_keep_64_bits(load):
    load("import math")
    assert importlib.import_module("math").exp(89) > 3.5e38
