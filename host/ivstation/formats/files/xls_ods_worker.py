"""A program that turns a workbook on standard input into JSON. `xls_ods.py` runs it.

Its argument is the memory that it may take, in bytes. It imports nothing of
ivstation, so that it starts quickly.
"""

import io
import json
import sys


def main(memory_bytes: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if sys.platform == "linux":  # the others lack these limits, or ignore them
        import resource

        for limit, value in ((resource.RLIMIT_DATA, memory_bytes), (resource.RLIMIT_CORE, 0)):
            if not 0 <= resource.getrlimit(limit)[0] <= value:
                resource.setrlimit(limit, (value, value))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    pages = []
    for index, sheet in enumerate(workbook.sheets_metadata):
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = workbook.get_sheet_by_index(index).to_python(skip_empty_area=False)
            visible = sheet.visible == SheetVisibleEnum.Visible
            plain = [[_plain(value) for value in row] for row in rows]
            pages.append({"name": sheet.name, "visible": visible, "rows": plain})
    sys.stdout.write(json.dumps(pages, default=str))


def _plain(value: object) -> object:
    """A value as openpyxl gives it: None if empty, and a whole number without its point."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return None if value == "" else value


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]))
    except BaseException as error:  # a panic in calamine is no Exception
        sys.exit(str(error) or type(error).__name__)
