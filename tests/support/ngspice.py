"""Exported models, swept by real ngspice."""

import subprocess

import numpy as np

from tests.support.tools import need_tool


def ngspice(folder, element, low_V, high_V, kelvin):
    """Sweep an element from model.lib, with the simulator's default options."""
    (folder / "run.cir").write_text(
        f"sweep\n.include model.lib\nV1 a 0 0\n{element}\n.temp {kelvin - 273.15}\n.control\n"
        f"set numdgt=15\ndc V1 {low_V} {high_V} {(high_V - low_V) / 199}\n"
        "wrdata out.txt i(V1)\nquit\n.endc\n.end\n"
    )
    command = [need_tool("ngspice"), "-b", "run.cir"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=60)
    voltage_V, current_A = np.loadtxt(folder / "out.txt").T
    assert len(voltage_V) >= 199
    return voltage_V, -current_A
