"""When a curve was measured, and on which sample, as a file states it.

A date without a zone is local time. One that reads two ways, as 5/6/25, is never guessed.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, TypedDict

from ivstation.curve import Curve
from ivstation.formats.files.grid import number

DATE_ORDERS = ("day-first", "month-first")
UNIX_TIMES_S = (3e8, 4e9)  # A number of seconds in this range is a date, from 1979 to 2096.
SECONDS_IN = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86_400.0}

_MAX_LINE = 200
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH = rf"(?<![a-z])(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t?ember|ober|t)?\.?"
_DAY = r"(?<![\d:])(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_DATES = [
    re.compile(pattern + r"(?![\d:]|\.\d)")
    for pattern in (
        r"(?<![\d.])(?P<y>(?:19|20)\d\d)(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)",
        r"(?<![\d.])(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>(?:19|20)?\d\d)",
        r"(?<![\d/])(?P<a>\d\d?)/(?P<b>\d\d?)/(?P<y>(?:19|20)?\d\d)",
        r"(?<![\d-])(?P<a>\d\d?)-(?P<b>\d\d?)-(?P<y>(?:19|20)\d\d)",
        rf"{_DAY}[- ]{_MONTH}[-, ]+(?P<y>(?:19|20)?\d\d)",
        rf"{_MONTH} +{_DAY},? +(?:[\d:]{{8}} +)?(?P<y>(?:19|20)\d\d)",
    )
]
_CLOCK = re.compile(
    r"(?:(?<![\d.])(?<!\d:)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?<=\d[t_])(\d\d)-(\d\d)-(\d\d))"
    r"(?!:?\d) ?([ap](?=\.?m\b))?(?:\.?m\b)? ?(z\b|(?:utc|gmt)?[-+]\d\d:?\d\d|utc\b|gmt\b)?"
)
_COMPACT = re.compile(r"(?<![\d.])(20\d\d)([01]\d)([0-3]\d)[t_ -]([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_TIME_UNIT = r"(ms|s(?:ec(?:ond)?s?)?|min(?:ute)?s?|h(?:(?:ou)?rs?)?|d(?:ays?)?)\b"
_SPAN = re.compile(r"(?:(\d+)(?::|d ?| days?,? ))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ELAPSED = r"(?:time )?elapsed(?: time)?|(?:age?ing|test|run|storage)(?: ?time| duration)?|age"
_EXPOSED = r"(?:light )?(?:soak(?:ing)?|exposure|stress)(?: ?time| duration)?"
_TIME_LABEL = re.compile(
    rf"(?:(?P<elapsed>{_ELAPSED})|(?P<exposed>{_EXPOSED})"
    rf"|(?:unix |epoch |date ?)?time(?: ?stamp)?|zeit)"
    rf"(?![a-z]) ?(?:[(\[/]? ?(?P<unit>{_TIME_UNIT})[)\]]?|[(\[][dhms:]+[)\]])?[ :=,;]*(?P<rest>.*)"
)
_CALENDAR_WORDS = rf"{_MONTH}|\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|utc|gmt"
_DATE_LABEL = re.compile(r"date|time|datum|zeit|fecha|measured|start|recorded|acquired|created")
_SERIAL = re.compile(  # Days since 1899 under a date's label. These numbers are 1982 to 2036.
    r"((?:[a-z]+ )?(?:date|datum|fecha)(?:\W*time)?[ :=,;]+)([34]\d{4}(?:[.,]\d+)?)"
)
_CLOCK_LABEL = re.compile(r"(?:start |measurement |test )?(?:time(?: of day)?|(?:uhr)?zeit)\W*\d")
_OTHER_DATE = re.compile(
    r"\bcal\b|[ck]alib|firmware|version|\bdue\b|expir|buil[dt]|releas|print|export|manufact|fabric"
    r"|install|serial|deposit|modif|update|\bend\b|\bref|file|sample"
)
_SAMPLE_LABEL = r"(?:sample|dut)(?:[ _]?(?:name|id))?|(?:cell|module)[ _]?(?:name|id)|probenname"
_SAMPLE = re.compile(rf"(?:{_SAMPLE_LABEL})\s*[:=\t][\s:=]*([^\t]+)", re.IGNORECASE)
_NO_NAME = re.compile(r".*\.(txt|csv|dat|xlsx?)|n/?a|none|unknown|untitled|\W*", re.IGNORECASE)


class Date(NamedTuple):
    """A date as a Unix time, in each of DATE_ORDERS that it can be read in."""

    day_first_s: float | None
    month_first_s: float | None
    text: str
    serial: str = ""  # the number, if the file gave a spreadsheet's count of days


class Origin(TypedDict, total=False):
    """Keys of `Curve.meta`. `settle_dates` turns `date` into `time_s`."""

    sample: str
    elapsed_s: float
    time_s: float
    date: Date


def parse_date(text: str) -> Date | None:
    """The first date in a text, with the time of day if the text has one."""
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text[:_MAX_LINE].lower())
    match = next(filter(None, (pattern.search(text) for pattern in _DATES)), None)
    if not match:
        return None
    parts = match.groupdict()
    year = int(parts["y"])
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    if "a" in parts:
        orders = [(parts["b"], parts["a"]), (parts["a"], parts["b"])]
    else:
        orders = [(parts.get("m") or _MONTHS.index(parts["name"]) + 1, parts["d"])] * 2
    clock = _CLOCK.search(text)
    times = [_unix_time(year, int(month), int(day), clock) for month, day in orders]
    return None if times == [None, None] else Date(times[0], times[1], match[0])


def _unix_time(year: int, month: int, day: int, clock: re.Match[str] | None) -> float | None:
    hour, minute, second, zone = 0, "00", "0", ""
    if clock:
        hour, minute = int(clock[1] or clock[4]), clock[2] or clock[5]
        second = (clock[3] or clock[6] or "0").replace(",", ".")
        if clock[7] and hour <= 12:
            hour = hour % 12 + 12 * (clock[7] == "p")
        zone = clock[8] and (clock[8].lstrip("zutcgm") or "+00:00") or ""
    try:
        start = datetime.fromisoformat(f"{year}-{month:02}-{day:02}T{hour:02}:{minute}{zone}")
        return start.timestamp() + float(second)
    except (ValueError, OverflowError, OSError):
        return None


def parse_span(text: str) -> float | None:
    """The seconds in `days:hours:minutes:seconds` or `hours:minutes:seconds`."""
    match = _SPAN.fullmatch(text.strip()[:_MAX_LINE])
    if not match or (match[1] and int(match[2]) > 23):
        return None
    return sum(float(x or 0) * SECONDS_IN[unit] for x, unit in zip(match.groups(), "dhms"))


def in_lines(lines: Iterable[str]) -> Origin:
    """What lines such as `Date: 2024-11-21`, `Elapsed: 12 h` or `Sample: A7` state."""
    found = Origin()
    dates: list[tuple[bool, str, str]] = []
    clock = ""
    for written in lines:
        written = written[:_MAX_LINE].strip('#%!*/;," \t')
        if (named := _SAMPLE.match(written)) and not _NO_NAME.fullmatch(name := named[1].strip()):
            found.setdefault("sample", name)
        line, serial = _spelled_out(_plain(written))
        if parse_date(line):
            is_labelled = bool(_DATE_LABEL.search(line))
            is_alone = not re.search(r"[a-z]{3}", re.sub(_CALENDAR_WORDS, "", line))
            if (is_labelled or is_alone) and not _OTHER_DATE.search(line):
                dates.append((is_labelled, line, serial))
        elif stated := _stated_time(line):
            found = stated | found
        elif not clock and _CLOCK_LABEL.match(line) and _CLOCK.search(line):
            clock = line
    if dates and "time_s" not in found:
        _, line, serial = max(dates, key=lambda each: (each[0], bool(_CLOCK.search(each[1]))))
        if date := parse_date(f"{line} {clock}"):
            found["date"] = date._replace(serial=serial)
    return found


def _spelled_out(line: str) -> tuple[str, str]:
    """The line with a date in place of a spreadsheet's count of days, and that count."""
    if not (match := _SERIAL.fullmatch(line)):
        return line, ""
    seconds = round(float(match[2].replace(",", ".")) * SECONDS_IN["d"])
    moment = datetime(1899, 12, 30) + timedelta(seconds=seconds)
    return f"{match[1]}{moment}".removesuffix(" 00:00:00"), match[2]


def _plain(text: str) -> str:
    return re.sub(r"(?<!\d)_|_(?!\d)|\s+", " ", text.lower())


def _stated_time(line: str) -> Origin:
    """An elapsed or a Unix time. `Time: 12:30:00` is a time of day, and is neither."""
    if not (label := _TIME_LABEL.fullmatch(line)):
        return {}
    rest = label["rest"].strip()
    if (span_s := parse_span(rest)) is not None:
        is_span = label["elapsed"] or label["exposed"] or rest.count(":") > 2
        return {"elapsed_s": span_s} if is_span or span_s >= SECONDS_IN["d"] else {}
    if not (amount := re.fullmatch(rf"([\d.,e+]+) ?(?:{_TIME_UNIT})?", rest)):
        return {}
    value, unit = number(amount[1].replace(",", ".")), _seconds_in(amount[2] or label["unit"])
    if value is None or not math.isfinite(value):
        return {}
    if unit in (None, 1) and UNIX_TIMES_S[0] < value < UNIX_TIMES_S[1]:
        return {"time_s": value}
    if unit in (None, SECONDS_IN["ms"]) and UNIX_TIMES_S[0] < value / 1000 < UNIX_TIMES_S[1]:
        return {"time_s": value / 1000}  # as pandas and JavaScript write it
    if unit is None or unit < 1 or (label["exposed"] and unit == 1):
        return {}  # a setting of the sweep
    return {"elapsed_s": value * unit}


def _seconds_in(unit: str | None) -> float | None:
    return SECONDS_IN.get(unit) or SECONDS_IN[unit[0]] if unit else None


def lines_of(rows: Sequence[list[str]]) -> Iterator[str]:
    """Each row as a line. Names over a row with a date or a time give a line for each name."""
    for row, below in zip(rows, [*rows[1:], []]):
        is_names = len(row) == len(below) > 1 and not any(re.match(r"\d", cell) for cell in row)
        pairs = [f"{name}\t{cell}" for name, cell in zip(row, below)] if is_names else []
        if any(_holds_time(pair) for pair in pairs):
            yield from pairs
        elif len(row) > 2 and re.fullmatch(_SAMPLE_LABEL, row[0], re.IGNORECASE):
            yield f"{row[0]} {' '.join(row[1:])}"  # more likely headings than a name
        elif row:
            yield f"{row[0]}\t{' '.join(row[1:])}" if len(row) == 2 else " ".join(row)


def _holds_time(pair: str) -> bool:
    name, _, cell = pair.lower().partition("\t")
    return bool(_stated_time(_plain(pair)) or (_DATE_LABEL.search(name) and parse_date(cell)))


def in_cells(titles: Sequence[str], cells: Sequence[str]) -> Origin:
    """What one row of a table states. A date counts under any heading, and so does its clock."""
    lines = []
    for title, cell in zip(titles, cells):
        if _OTHER_DATE.search(title.lower()) and not re.fullmatch(_SAMPLE_LABEL, title.lower()):
            continue
        if not title.lower().startswith("sample") and parse_date(cell):
            title = "date"
        elif not title and _CLOCK.fullmatch(cell.lower()):
            title = "time"
        lines.append(f"{title}\t{cell}")
    return in_lines(lines)


def possible_times(dates: Sequence[Date], order: str | None) -> list[float | None]:
    """The Unix times, with None where a date reads two ways and the others do not settle it."""
    ways = [way for way in (0, 1) if all(date[way] is not None for date in dates)]
    if order and DATE_ORDERS.index(order) in ways:
        ways = [DATE_ORDERS.index(order)]
    readings = [{(date.day_first_s, date.month_first_s)[way] for way in ways} for date in dates]
    return [each.pop() if len(each) == 1 else None for each in readings]


def unsettled(date: Date) -> str:
    """The warning for a date that was not kept."""
    return (
        f"the date {date.text} may have the day or the month first, so it was not kept; "
        f"give --date-order {' or '.join(DATE_ORDERS)}"
    )


class _OpenDate(str):
    """The warning of a curve whose date reads two ways. It keeps the date, for `settle_folders`."""

    date: Date


class _DateOrder(str):
    """The note that a file's own dates show their order, as an index into DATE_ORDERS."""

    way: int


def settle_dates(curves: Sequence[Curve], order: str | None) -> None:
    """Give the curves of one file their `time_s`, or a warning."""
    dated = [curve for curve in curves if "date" in curve.meta]
    dates = [curve.meta.pop("date") for curve in dated]
    for curve, date, time_s in zip(dated, dates, possible_times(dates, order)):
        if time_s is None:
            warning = _OpenDate(unsettled(date))
            warning.date = date
            curve.warnings += (warning,)
            continue
        curve.meta["time_s"] = time_s
        if date.serial:
            curve.warnings += (
                f"took {date.serial} for a spreadsheet's count of days, and so for {date.text}; "
                "if that is wrong, write the date out",
            )
        if None in date[:2]:
            way = int(date.day_first_s is None)
            note = _DateOrder(f"the date {date.text} is {DATE_ORDERS[way]}")
            note.way = way
            curve.reading += (note,)


def settle_folders(curves: Iterable[Curve]) -> None:
    """Read open dates in the order of the other files of their folder, if those all agree."""
    folders = defaultdict(list)
    for curve in curves:
        folders[curve.name.removesuffix(curve.short_name)].append(curve)
    for own in folders.values():
        ways = {note.way for x in own for note in x.reading if isinstance(note, _DateOrder)}
        if len(ways) == 1:
            for curve in own:
                _settle(curve, *ways)


def _settle(curve: Curve, way: int) -> None:
    for warning in curve.warnings:
        if isinstance(warning, _OpenDate) and warning.date[way] is not None:
            curve.meta["time_s"] = warning.date[way]
            curve.warnings = tuple(other for other in curve.warnings if other is not warning)
            order = f"{DATE_ORDERS[way]}, as in the folder's other files"
            curve.reading += (f"the date {warning.date.text} is taken as {order}",)
