"""Tables in which text stays text when a spreadsheet opens them."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hsmsfuse.base.text import to_number


def inert(value: Any) -> Any:
    """For a CSV. A spreadsheet would run text that starts like a formula, as a negative number does not."""
    if not isinstance(value, str) or not re.match(r"[\t\r]|\s*[-=+@]", value):
        return value
    return value if value[0] == "-" and to_number(value) is not None else f"'{value}"


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """With the byte order mark, without which Excel takes UTF-8 for its own code page."""
    with open(path, "w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows(map(inert, row) for row in rows)


def write_workbook(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("spectra")

    def cell(value: Any) -> Any:
        is_long = isinstance(value, int) and abs(value) >= 1e15  # a spreadsheet keeps 15 digits
        if not (isinstance(value, str) or is_long):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", str(value)))
        text.data_type = "s"
        return text

    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(path)
