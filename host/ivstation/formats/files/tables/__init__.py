"""Understand a sheet of cells as I-V curves. docs/reference/file-layouts.md gives the rules."""

from collections import Counter

from ivstation.curve import Curve
from ivstation.errors import ReadError
from ivstation.formats.files.grid import Sheet
from ivstation.formats.files.options import ReadOptions
from ivstation.formats.files.tables import assembly, conditions, plausible, records, signs

MAX_CURVES = 20_000


def curves(sheet: Sheet, options: ReadOptions, name: str) -> list[Curve]:
    """The curves in a sheet of the file `name`. Raises `ReadError` where it is ambiguous."""
    drafts, problems = _drafts(sheet, options)
    found = [
        draft.curve.replace(name=label, warnings=(*draft.curve.warnings, *problems))
        for draft, label in zip(drafts, _names(name, [draft.curve.name for draft in drafts]))
    ]
    found = signs.settle(found, options.sign)
    if options.temperature_K is not None:
        return [curve.replace(temperature_K=options.temperature_K) for curve in found]
    stated = [draft.temperature for draft in drafts]
    return conditions.settle_temperatures(found, stated, [sheet.name, name])


def _drafts(sheet: Sheet, options: ReadOptions) -> tuple[list[assembly.Draft], list[str]]:
    """The curves of every table that can be read, and a warning about those that cannot."""
    drafts: list[assembly.Draft] = []
    problems: list[ReadError] = []
    points = 0
    for cells, table in records.tables(sheet, options, problems):
        try:
            for draft in assembly.drafts(cells, table, options):
                drafts.append(draft)
                points += len(draft.curve)
                options.check_quota(curves=len(drafts), points=points)
                if len(drafts) > MAX_CURVES:
                    break
        except ReadError as error:
            problems.append(type(error)(f"{table.place}: {error}"))
        if len(drafts) > MAX_CURVES:
            raise ReadError(f"more than {MAX_CURVES:,} curves; split it into smaller files")
    if not drafts:
        raise problems[0] if problems else plausible.without_points(sheet.rows)
    more = [f"skipped {len(problems) - 3} more tables"] if len(problems) > 3 else []
    return drafts, [f"skipped {problem}" for problem in problems[:3]] + more


def _names(name: str, labels: list[str]) -> list[str]:
    if len(labels) == 1:
        return [name]
    counts = Counter(labels)
    return [
        f"{name} [{label if label and counts[label] == 1 else f'{k} {label}'.strip()}]"
        for k, label in enumerate(labels, 1)
    ]
