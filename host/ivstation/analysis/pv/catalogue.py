"""Modules by name, from the copy of the CEC's database that is installed with pvlib."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache, cached_property
from typing import Any

import numpy as np

from ivstation.analysis.pv.datasheet import MODEL_KEYS, Datasheet, need_pvlib
from ivstation.curve import Curve
from ivstation.errors import UsageError

_SUGGESTIONS = 5
_SHORTLIST = 200  # of the names that share most with a near miss, to be compared closely
_MIN_LIKENESS = 0.4
_MIN_VOLTAGE_SHARE = 0.25  # of V_oc; one substring of three has more
_SHEET_KEYS = ("I_sc_ref", "V_oc_ref", "I_mp_ref", "V_mp_ref", "alpha_sc", "beta_oc")


@dataclass(frozen=True, kw_only=True)
class Module(Datasheet):
    """A datasheet from the database, with the model that the CEC fitted to it."""

    name: str
    technology: str
    cells_in_series: int
    area_cm2: float
    listed_model: Mapping[str, float]

    def __post_init__(self) -> None:
        """The checks of typed values do not apply: the listed model is what counts."""

    @cached_property
    def cec_model(self) -> dict[str, float]:
        """The database's own parameters."""
        return dict(self.listed_model)

    def describing(self, curve: Curve) -> Curve:
        """The curve with this module's cells and area, where it states none.

        A curve of far too low a voltage is of another device, and stays as it is.
        """
        if np.abs(curve.finite().voltage_V).max(initial=0) < _MIN_VOLTAGE_SHARE * self.v_oc_V:
            return curve
        return curve.replace(
            cells_in_series=self.cells_in_series
            if curve.cells_in_series == 1
            else curve.cells_in_series,
            area_cm2=curve.area_cm2 or self.area_cm2,
        )


def find_module(name: str) -> Module:
    """The module of this name, whatever its case, spaces and punctuation.

    The model alone will do, or with some words of the maker, if only one module fits.
    Raises UsageError, with suggestions.
    """
    words = _words(name)
    if not words:
        raise UsageError("the module's name is empty; give its maker and model")
    found = _matches(name, words)
    if len(found) == 1:
        return _module(found[0])
    if found:
        raise UsageError(f"{len(found)} modules fit {name!r}; name one, such as:{_lines(found)}")
    near = _near(words)
    raise UsageError(
        f"the CEC database of 2019 has no module {name!r}; give the values of its datasheet"
        + (f", or did you mean:{_lines(near)}" if near else "")
    )


def search_modules(text: str, count: int) -> list[str]:
    """Up to `count` names that hold every word of the text or, if none does, the nearest names."""
    if not (words := _words(text)):
        return []
    found = [name for name, key in _index().items() if all(word in key for word in words)]
    return (found or _near(words))[:count]


@cache
def _database() -> Any:
    """A pandas table with a column for each module."""
    need_pvlib()
    from pvlib import pvsystem

    return pvsystem.retrieve_sam("CECMod")


@cache
def _index() -> dict[str, str]:
    """Each of pvlib's names, and its letters and digits."""
    return {name: "".join(_words(name)) for name in _database().columns}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _matches(name: str, words: list[str]) -> list[str]:
    """The names that fit, by the strictest rule that any does."""
    index = _index()
    if (as_pvlib := re.sub(r'[ \-.()\[\]:+/",]', "_", name.strip())) in index:
        return [as_pvlib]
    whole = "".join(words)
    if same := [listed for listed, key in index.items() if key == whole]:
        return same
    candidates = [listed for listed, key in index.items() if key.endswith(words[-1])]
    return [listed for listed in candidates if _is_short_for(words, _words(listed))]


def _is_short_for(words: list[str], listed: list[str]) -> bool:
    """Whether the words end as the listed name does, after any words of its maker."""
    endings = {"".join(listed[start:]): start for start in range(len(listed))}
    for split in range(len(words)):
        model = "".join(words[split:])
        if model in endings and (split == 0 or not model.isdigit()):
            maker = "".join(listed[: endings[model]])
            if all(word in maker and not any(map(str.isdigit, word)) for word in words[:split]):
                return True
    return False


def _near(words: list[str]) -> list[str]:
    """The names that hold most of the words' runs of three characters, the most alike first."""
    index, whole = _index(), "".join(words)[:100]
    runs = {whole[at : at + 3] for at in range(max(len(whole) - 2, 1))}
    shared = {name: sum(run in key for run in runs) / len(runs) for name, key in index.items()}
    shortlist = sorted(shared, key=shared.__getitem__, reverse=True)[:_SHORTLIST]

    def likeness(name: str) -> float:
        return shared[name] + SequenceMatcher(None, whole, index[name][-len(whole) :]).ratio()

    alike = [name for name in shortlist if shared[name] >= _MIN_LIKENESS]
    return sorted(alike, key=likeness, reverse=True)


def _lines(names: list[str]) -> str:
    return "".join(f"\n  {name}" for name in names[:_SUGGESTIONS])


def _module(name: str) -> Module:
    row = _database()[name]
    return Module(
        *(float(row[key]) for key in _SHEET_KEYS),
        gamma_percent_K=float(row["gamma_r"]),
        name=" ".join(name.replace("_", " ").split()),
        technology=str(row["Technology"]),
        cells_in_series=int(row["N_s"]),
        area_cm2=1e4 * float(row["A_c"]),
        listed_model={key: float(row[key]) for key in (*MODEL_KEYS, "Adjust")},
    )
