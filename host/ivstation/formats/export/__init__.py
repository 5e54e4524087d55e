"""Curves and results for other tools: tables, SPICE, pvlib and figures."""

from ivstation.analysis.spice_model import JointModel, fit_joint
from ivstation.formats.export.joint import joint_library
from ivstation.formats.export.models import TemperatureLaw, pvlib_arguments, spice_library
from ivstation.formats.export.saving import (
    save_curves,
    save_figure,
    save_joint,
    save_log,
    save_pvlib,
    save_results,
    save_spice,
    save_table,
    save_trend,
)

__all__ = [
    "JointModel",
    "TemperatureLaw",
    "fit_joint",
    "joint_library",
    "pvlib_arguments",
    "save_curves",
    "save_figure",
    "save_joint",
    "save_log",
    "save_pvlib",
    "save_results",
    "save_spice",
    "save_table",
    "save_trend",
    "spice_library",
]
