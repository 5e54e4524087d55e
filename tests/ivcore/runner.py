"""Calls ivcore on whichever interpreter runs this file: `runner.py SHARED CALLS [float32]`.

CALLS holds [[name, arguments], ...] as a Python literal, which unlike JSON carries bytes and
NaN. The answers are printed the same way.
"""

import sys

sys.path.insert(0, sys.argv[1])
if sys.argv[3:] == ["float32"]:
    from ivbench import float32

    float32.install(["ivcore"])

from ivcore import fit, messages, model, pv  # noqa: E402


def currents(params, voltages):
    diode = model.Diode(*params)
    return [diode.current(v) for v in voltages]


def answer(name, arguments):
    owner = [m for m in (fit, messages, model, pv) if hasattr(m, name)]
    function = getattr(owner[0], name) if owner else globals()[name]
    try:
        return function(*arguments)
    except messages.MessageError as error:
        return {"MessageError": error.args[0]}


with open(sys.argv[2]) as file:
    calls = eval(file.read(), {"nan": float("nan"), "inf": float("inf")})
print(repr([answer(*call) for call in calls]))
