"""Tables, however an editor or a spreadsheet saved them."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import MAX_TABLE_BYTES, read_bytes, read_text, to_number

MAX_TABLE_CELLS = 2_000_000

Table = list[list[str]]

_LARGEST = 1e35  # spectral libraries mark a deleted value with -1.23e34
_NO_VALUE = re.compile(r"[-+]?(nan|inf)|#?n/?a|null|none", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(]?(|-+|1|%|[nuµμ]m|(nano|micro)met\w+|microns?|percent|a\.? ?u\.?|rel(\.|ative)?|none|n/?a|"
    r"normali[sz]ed|unitless|dimensionless|fraction|units?|[a-z]/[a-z])[\])]?",
    re.IGNORECASE,
)


def read_sheets(path: Path, exact: bool = False) -> dict[str, Table]:
    """The rows of each sheet of a workbook. A text table is one sheet with no name."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _workbook(path)
    text = read_text(path, exact=exact)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    try:
        return {"": _split(text, declared[1] if declared else _separator(text))}
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Check its quotes.") from None


def first_sheet(path: Path, exact: bool = False) -> Table:
    return next(iter(read_sheets(path, exact).values()))


def is_comment(row: list[str]) -> bool:
    """A spreadsheet's #N/A is no comment."""
    return bool(row) and row[0].startswith(("#", "%", "//", ";;")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0])


def numbers_in(row: list[str]) -> list[float] | None:
    """The row's values if every cell that is filled holds a number."""
    values = [to_number(cell) for cell in row if cell]
    return [value for value in values if value is not None] if values and None not in values else None


def has_number(row: list[str]) -> bool:
    return not is_comment(row) and any(to_number(cell) is not None for cell in row)


def read_table(table: Table, path: Path) -> tuple[list[str], Table]:
    """The column titles, if there are any, and the rows of data.

    A column holds numbers if most rows have one there, and then anything else in it is an error. Of the other
    columns, a first one of labels is kept and the rest are dropped.
    """
    candidates = list(filter(has_number, table))
    counts = Counter(at for row in candidates for at, cell in enumerate(row) if to_number(cell) is not None)
    counts.update(
        [at for row in candidates for at, cell in enumerate(row) if at in counts and _NO_VALUE.fullmatch(cell)]
    )
    numeric = sorted(at for at, count in counts.items() if 2 * count > len(candidates))
    if not numeric:
        numeric = list(range(max(map(len, candidates), default=0)))
    titles: list[str] = []
    rows: Table = []
    for line, row in enumerate(table, 1):
        cells = [row[at] if at < len(row) else "" for at in numeric]
        wrong = [cell for cell in cells if cell and to_number(cell) is None]
        is_title = not rows and (len(row) < len(cells) or (cells[:1] == wrong[:1] and len(titles) != len(row)))
        if not rows and has_number(row) and 0 in numeric and (not row[0] or _NO_VALUE.fullmatch(row[0])):
            is_title = _heads_columns(row[1:])  # or else the first row of data has a hole
        if not rows and len(titles) > 1 and _is_units(row):
            continue
        if not has_number(row) or (is_title and (wrong or to_number(row[0]) is None)):
            titles = row if row and not rows else titles
        elif wrong:
            raise InputError(f"{path}, line {line}: '{wrong[0][:40]}' is not a number. Correct or remove it.")
        elif huge := [cell for cell in row if abs(to_number(cell) or 0) > _LARGEST]:
            raise InputError(f"{path}, line {line}: {huge[0][:40]} is beyond {_LARGEST:g}. Correct or remove it.")
        else:
            rows.append(row)
    labels = [0] if numeric and numeric[0] > 0 and all(row[0] for row in rows) else []
    columns = labels + sorted(
        {at for row in rows for at, cell in enumerate(row) if to_number(cell) is not None} - {*labels}
    )

    def picked(row: list[str]) -> list[str]:
        return [row[at] if at < len(row) else "" for at in columns]

    return picked(titles) if len(titles) >= len(columns) else [], [picked(row) for row in rows]


def _is_units(row: list[str]) -> bool:
    return bool(row) and all(map(_UNIT.fullmatch, row)) and numbers_in(row) is None and not _NO_VALUE.fullmatch(row[0])


def _heads_columns(cells: list[str]) -> bool:
    """True of names, band numbers and wavelengths, as against weights."""
    values = numbers_in(cells)
    if values is None:
        return not any(map(_NO_VALUE.fullmatch, cells))
    return len(set(values)) == len(values) > 1 and (min(values) > 0.3 or all(value.is_integer() for value in values))


def column_named(titles: list[str], pattern: str) -> int | None:
    return next((index for index, title in enumerate(titles) if re.search(pattern, title, re.IGNORECASE)), None)


def as_matrix(rows: Table, path: Path) -> list[list[float]]:
    """A rectangular block of numbers, less the rows' labels."""
    labelled = all(to_number(row[0]) is None for row in rows)
    matrix = [numbers_in(row[labelled:]) or [] for row in rows]  # an empty cell makes a row short
    if not matrix or any(len(values) != len(rows[0]) - labelled for values in matrix):
        raise InputError(f"{path}: not a matrix. It needs rows of numbers, each as long as the others.")
    return matrix


def read_matrix(path: Path) -> list[list[float]]:
    return as_matrix(read_table(first_sheet(path), path)[1], path)


def _split(text: str, separator: str) -> Table:
    if separator == " ":
        cell = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
        return [[quoted or bare for quoted, bare in cell.findall(line)] for line in text.split("\n")]
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [_trimmed([cell.strip() for cell in row]) for row in rows]


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1]:
        row.pop()
    return row


def _separator(text: str) -> str:
    """The first of tab, semicolon, bar, comma and space that stands in most lines."""
    unquoted = re.sub(r'"[^"]*"', "0", text)
    lines = [line.strip(" ") for line in unquoted.split("\n") if line.strip(" \t") and not re.match(r"\s*(#|;;)", line)]
    for mark in "\t;|":
        if sum(mark in line for line in lines) > len(lines) / 2:
            return mark
    spaced_numbers = sum(bool(re.fullmatch(r"[-+\d,eE]*\d( +[-+\d][-+\d,eE]*)+", line)) for line in lines)
    with_commas = sum("," in line for line in lines)
    return "," if with_commas >= len(lines) / 2 > spaced_numbers else " "


def _workbook(path: Path) -> dict[str, Table]:
    import openpyxl

    raw = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES))
    sheets: dict[str, Table] = {}
    cells = 0
    try:
        if sum(member.file_size for member in zipfile.ZipFile(raw).infolist()) > 8 * MAX_TABLE_BYTES:
            raise ValueError(f"it unpacks to more than {8 * MAX_TABLE_BYTES // 2**20} MB")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(raw, read_only=True, data_only=True).worksheets:
                rows = sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    cells += len(row) + 1
                    if cells > MAX_TABLE_CELLS:
                        raise ValueError(f"it has more than {MAX_TABLE_CELLS} cells")
                    rows.append(_trimmed(["" if cell is None else str(cell).strip() for cell in row]))
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"{path}: not a readable workbook: {error}. Save the table as CSV.") from None
    return sheets
