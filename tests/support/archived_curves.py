"""Archives filled with the paper's diode, as a station would send it."""

from ivcore.fit import fit_curve
from ivstation.archive import CurveRecord
from tests.support.curve_messages import curve_message
from tests.support.twin_curves import twin


def diode_message(number, kelvin=318.0, **changes):
    curve = twin(kelvin, seed=number)
    v, i = curve.voltage_V.tolist(), curve.current_A.tolist()
    fields = {"voltage_V": v, "current_A": i, "temperature_K": kelvin, "job": None, "flags": []}
    return curve_message(number, **{**fields, "fit": fit_curve(v, i), **changes})


def add(archive, messages):
    with archive.transaction():
        for message in messages:
            archive.add_curve(CurveRecord.from_message(message))
