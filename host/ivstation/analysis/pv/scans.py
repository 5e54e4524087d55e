"""Which cell a curve is a scan of, and how it was scanned, from its name, labels and points.

A name is read as the cell's name plus words about the scan: the light, the direction, settings
such as the scan rate, and a counter. `B/a2_lit_100mVs_FW_02.csv` is scan 2 of cell `a2`.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivstation.analysis.view import FitView
from ivstation.curve import Array, Curve
from ivstation.errors import UsageError
from ivstation.result import Figures

FORWARD, REVERSE = "forward", "reverse"  # towards open circuit, and back
LIT, DARK = "lit", "dark"
ONE_WAY = 0.9  # A sweep's points follow the order of voltage with at least this correlation.

_BARE_NUMBER = "bare number"
_WORDS = {
    LIT: "lit light illum illuminated liv am15 am15g",
    DARK: "dark drk div",
    FORWARD: "forward fwd fw for fs up",
    REVERSE: "reverse rev rv rs backward bwd bw back down",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_SETTING = re.compile(
    r"(?<![^\W_])\d+(?:[.p]\d+)?[ _]?(?:m?v[/_p-]?s(?:-1)?|suns?|m?w[/_]?c?m[2²])(?![^\W_])"
    r"|(?<![^\W_])\d{2,3}(?:\.\d+)? ?(?:k|°c|degc)(?![^\W_])"
)
_SWEEP = re.compile(r"sweep (\d+) (?:up|down)")  # as the reader names the legs of a loop
_COUNTER = re.compile(
    r"(?<![^\W_])(?:scan|sweep|run|rep|repeat|cycle|meas)[ _-]?(\d+)(?![^\W_])"
    r"|\((\d+)\)"
    r"|(?<!\d)(20\d\d-?[01]\d-?[0-3]\d[ _t-][0-2]\d[-_:.]?[0-5]\d(?:[-_:.]?[0-5]\d)?)(?!\d)"
)
_WORD_AND_NUMBER = re.compile(rf"(?<![^\W_])({'|'.join(_MEANINGS)})(?=\d+(?![^\W_]))")
_SUFFIX = re.compile(r"\.[A-Za-z]\w{0,4}$")
_SLASH = re.compile(r"[/\\]")


@dataclass(frozen=True, kw_only=True)
class Scan:
    """What tells one scan from another. Those with one `device` are scans of the same cell."""

    label: str  # the file's name and the scan's, without folders
    folder: str
    sample: str  # as stated, or else the folder
    cell: str
    settings: frozenset[str]
    counter: tuple[str, ...]
    guessed_counter: bool  # a bare number, which might instead be a cell's
    named_light: str | None
    named_direction: str | None
    direction: str | None

    @property
    def device(self) -> tuple[str, str]:
        """The sample and the cell on it."""
        return self.sample, self.cell


def scans_of(
    curves: Sequence[Curve], views: Sequence[FitView], finder: re.Pattern[str] | None, here: str
) -> list[Scan]:
    """Each curve's scan. `finder` finds the cell in a name, and `here` names the folder `.`."""
    paths = [_path(curve, here) for curve in curves]
    folders = _short_folders([path for path, _ in paths])
    scans = [
        _scan(curve, view, path, folders[_place(path)], label, finder)
        for curve, view, (path, label) in zip(curves, views, paths)
    ]
    for k, scan in enumerate(scans):
        if not scan.label and not curves[k].sample:  # Nothing ties it to any other curve.
            scans[k] = replace(scan, cell=f"curve {k + 1}")
    scans = _without_letters(scans, "f", "r", [scan.direction for scan in scans])
    scans = _without_letters(scans, "l", "d", [view.result.figures != Figures() for view in views])
    return _with_named_directions(scans)


def guessed_repeats(scans: Sequence[Scan]) -> list[str]:
    """A note if scans were taken for one cell's by a number that might tell cells apart."""
    repeats: dict[object, dict[tuple[str, ...], str]] = defaultdict(dict)
    for scan in scans:
        if scan.guessed_counter:
            repeats[scan.device, scan.named_light].setdefault(scan.counter, scan.label)
    return [
        f"Names such as {first} and {second} count as scans of one cell; if the last number "
        "tells cells apart, give a cell pattern that includes it"
        for first, second, *_ in (own.values() for own in repeats.values() if len(own) > 1)
    ][:1]


def checked_pattern(pattern: str | None) -> re.Pattern[str] | None:
    """A user's regular expression for the cell's name."""
    try:
        return re.compile(pattern) if pattern else None
    except re.error as error:
        raise UsageError(f"the cell pattern is no regular expression: {error}") from None


def source_name(curve: Curve) -> str:
    """The curve's name as its file gave it. In an archive it goes by an id."""
    return _imported_as(curve) or curve.name


def _imported_as(curve: Curve) -> str | None:
    file = curve.meta.get("file")
    return file.get("curve") if isinstance(file, dict) else None


def _path(curve: Curve, here: str) -> tuple[tuple[str, ...], str]:
    """The folders of a curve's file, and the rest of its name."""
    name = source_name(curve)
    label = (Curve([], [], name=name) if _imported_as(curve) else curve).short_name
    parts = [part for part in _SLASH.split(name.removesuffix(label)) if part.strip(".")]
    if here and not curve.meta.get("id") and not _place(tuple(parts)):
        parts.insert(0, here)
    return tuple(parts), label


def _place(path: tuple[str, ...]) -> tuple[str, ...]:
    """A path without folders such as `dark`, which sort the scans of the same cells."""
    return tuple(part for part in path if part.casefold() not in _MEANINGS)


def _short_folders(paths: Sequence[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Each folder by the shortest end of its path that no other shares."""
    places = set(map(_place, paths))
    names = {}
    for place in places:
        depth = 1
        while depth < len(place) and sum(p[-depth:] == place[-depth:] for p in places) > 1:
            depth += 1
        names[place] = "/".join(place[-depth:])
    return names


def _scan(
    curve: Curve,
    view: FitView,
    path: tuple[str, ...],
    folder: str,
    label: str,
    finder: re.Pattern[str] | None,
) -> Scan:
    file, _, part = label.partition(" [")
    part = re.sub(r"\[[^\]]*\]", "", part)  # a column's unit
    file = _SUFFIX.sub("", file)
    if curve.elapsed_s is not None:  # A run that follows a cell numbers its sweeps.
        file = re.sub(r"(?i)(?<![a-z])[ij]v[ _-]?(\d+)$", r" scan \1", file)
    cell, settings, counter, meanings = _read(f"{file} {part}")
    meanings = [_MEANINGS.get(name.casefold(), "") for name in path] + meanings
    if curve.meta.get("station") and not _imported_as(curve):  # The name is only an id.
        cell, settings, counter, meanings = "", frozenset(), (), []
    if finder and (found := finder.search(label)):
        cell = " ".join(filter(None, found.groups())) or found[0]
    return Scan(
        label=label,
        folder=folder,
        sample=curve.sample or folder,
        cell=cell,
        settings=settings,
        counter=counter,
        guessed_counter=_BARE_NUMBER in meanings and not finder,
        named_light=next((x for x in reversed(meanings) if x in (LIT, DARK)), None),
        named_direction=next((x for x in reversed(meanings) if x in (FORWARD, REVERSE)), None),
        direction=_direction(view.voltage_V),
    )


def _read(name: str) -> tuple[str, frozenset[str], tuple[str, ...], list[str]]:
    """The cell, the settings, the counter, and the meanings of the words about the scan."""
    text = re.sub(r"(?<=[a-z\d])(?=(?:Dark|Light|Forward|Reverse)(?![a-z]))", " ", name).casefold()
    text = text.replace("am1.5", "am15")
    counter = [str((int(number) + 1) // 2) for number in _SWEEP.findall(text)]  # two legs a loop
    text = _SWEEP.sub(" ", text)
    counter += ["".join(found).lstrip("0") for found in _COUNTER.findall(text)]
    settings = frozenset(re.sub(r"[ _/]", "", found) for found in _SETTING.findall(text))
    text = _SETTING.sub(" ", _COUNTER.sub(" ", text))
    words = re.findall(r"[^\W_]+", _WORD_AND_NUMBER.sub(r"\1 ", text))
    # A last number counts scans only if the cell has a number already: `dark_3` is cell 3.
    numbered = any(re.search(r"\d", word) for word in words[:-2] if word not in _MEANINGS)
    meanings = [_MEANINGS[word] for word in words if word in _MEANINGS]
    if numbered and words[-1].isdecimal() and words[-2] in _MEANINGS:
        counter.append(words.pop().lstrip("0"))
        meanings.append(_BARE_NUMBER)
    cell = " ".join(word for word in words if word not in _MEANINGS)
    return cell, settings, tuple(counter), meanings


def _direction(voltage_V: Array) -> str | None:
    """The way that the voltage goes, in our sign convention. None for a loop or no order."""
    v = voltage_V[np.isfinite(voltage_V)]
    if len(v) < 3 or v.min() == v.max():
        return None
    ranks = np.searchsorted(np.sort(v), v)
    correlation = np.corrcoef(ranks, np.arange(len(v)))[0, 1]
    return None if abs(correlation) < ONE_WAY else FORWARD if correlation > 0 else REVERSE


def _without_letters(
    scans: list[Scan], one: str, other: str, traits: Sequence[object]
) -> list[Scan]:
    """Join cells such as `3 f` and `3 r`, if the points differ as the letters say.

    A lone letter may also name a pixel, so the name alone is not enough.
    """
    places: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for k, scan in enumerate(scans):
        words = scan.cell.split()
        if letter := next((word for word in reversed(words) if word in (one, other)), None):
            del words[-1 - words[::-1].index(letter)]
            places[scan.sample, " ".join(words)][letter].append(k)
    for (_, cell), own in places.items():
        first, second = ({traits[k] for k in own[letter]} for letter in (one, other))
        if first and second and not first & second:
            for k in own[one] + own[other]:
                scans[k] = replace(scans[k], cell=cell)
    return scans


def _with_named_directions(scans: list[Scan]) -> list[Scan]:
    """Believe the names where a cell's scans are named both ways but stored in one order.

    Files that sort their points, or share a column of voltages, have lost the direction.
    """
    places = defaultdict(list)
    for k, scan in enumerate(scans):
        if scan.named_direction:
            places[scan.device].append(k)
    for own in places.values():
        named, stored = {scans[k].named_direction for k in own}, {scans[k].direction for k in own}
        if len(named) == 2 and len(stored) == 1:
            for k in own:
                scans[k] = replace(scans[k], direction=scans[k].named_direction)
    return scans


def directions_of(curves: Sequence[Curve]) -> list[str | None]:
    """The direction of each scan in our sign convention: by name, if all are in one order."""
    stored = [_direction(curve.voltage_V) for curve in curves]
    named = [
        next((x for x in reversed(_read(curve.short_name)[3]) if x in (FORWARD, REVERSE)), None)
        for curve in curves
    ]
    return named if len(set(stored)) == 1 and set(named) == {FORWARD, REVERSE} else stored


def legs_of(curve: Curve) -> list[Curve]:
    """The two sweeps of a curve that goes out and back once, or else the curve itself."""
    v = curve.voltage_V
    if len(v) < 16 or not np.isfinite(v).all() or v.min() == v.max():
        return [curve]
    turn = int(np.argmax(np.abs(v - v[0])))
    legs = slice(0, turn + 1), slice(turn, len(v))
    for leg in legs:
        reach_V = abs(v[leg][-1] - v[leg][0])
        travel_V = np.abs(np.diff(v[leg])).sum()
        if len(v[leg]) < 8 or reach_V < 0.7 * np.ptp(v) or travel_V > 1.2 * reach_V:
            return [curve]
    parts = []
    for number, leg in enumerate(legs, 1):
        tag = f" [sweep {number} {'up' if v[leg][-1] > v[leg][0] else 'down'}]"
        marked = curve.meta.get("compliance", ())
        meta: dict[str, object] = curve.meta | {
            "compliance": [k - leg.start for k in marked if leg.start <= k < leg.stop]
        }
        if original := _imported_as(curve):
            meta["file"] = curve.meta["file"] | {"curve": original + tag}
        parts.append(
            curve.replace(
                voltage_V=v[leg], current_A=curve.current_A[leg], name=curve.name + tag, meta=meta
            )
        )
    return parts
