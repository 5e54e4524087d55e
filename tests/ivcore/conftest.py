from functools import partial

import pytest

from tests.ivcore.interpreters import run_calls


@pytest.fixture(scope="session", params=["cpython", "micropython", "float32"])
def run(request):
    """`run_calls` on each interpreter in turn."""
    if request.param == "micropython":
        return partial(run_calls, program=request.getfixturevalue("micropython"))
    return partial(run_calls, float32=request.param == "float32")
