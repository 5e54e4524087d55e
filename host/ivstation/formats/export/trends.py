"""A trend as a table of results and a table of points, or as JSON."""

import json

from ivstation.analysis.trends import Trend
from ivstation.analysis.trends.result import Cell
from ivstation.formats.export.tables import Row, csv_bytes, format_sheet, sheet_of, xlsx_bytes

FORMAT = "ivstation-trend"
VERSION = 1


def trend_as_csv(trend: Trend) -> bytes:
    """The results alone, a row for each series and figure. Every row carries the warnings."""
    shared: dict[str, Cell] = {"warnings": "; ".join(trend.warnings) or None}
    shared["format"] = f"{FORMAT} {VERSION}"
    return csv_bytes(sheet_of([row | shared for row in trend.result_rows()]))


def trend_as_json(trend: Trend) -> bytes:
    """What `Trend.to_dict` gives, with the format."""
    document = {"format": FORMAT, "version": VERSION, **trend.to_dict()}
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def trend_as_xlsx(trend: Trend) -> bytes:
    """Sheets of the results, the points and the notes, and one that names the format."""
    points = [{"series": each.label, **point} for each in trend.series for point in each.points()]
    notes: list[Row] = [("left out", "note"), *trend.left_out]
    return xlsx_bytes(
        {
            "results": sheet_of(trend.result_rows()),
            "points": sheet_of(points),
            "notes": [*notes, *((None, warning) for warning in trend.warnings)],
            "format": format_sheet(FORMAT, VERSION),
        }
    )


TREND_AS = {"csv": trend_as_csv, "json": trend_as_json, "xlsx": trend_as_xlsx}
