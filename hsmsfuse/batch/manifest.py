"""The table of scenes."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.io.tables.sheets import first_sheet

MAX_SCENES = 100_000
_REQUIRED, _OPTIONAL = ("name", "hs", "ms"), ("config", "reference", "bounds")


@dataclass(frozen=True)
class Row:
    name: str
    hs: str
    ms: str
    config: str = ""
    reference: str = ""
    bounds: str = ""


def read_manifest(path: Path) -> list[Row]:
    """Every row is checked before any is returned. Columns of the user's own are passed over."""
    table = first_sheet(path, exact=True)
    lowered = [[cell.lower().lstrip("# ") for cell in row] for row in table[:100]]
    start = next((at for at, row in enumerate(lowered) if set(_REQUIRED) <= set(row)), None)
    if start is None:
        raise InputError(f"{path}: no row has the column titles name, hs and ms. Add one at the top.")
    titles = lowered[start]
    for title in filter(None, titles):
        if title in _REQUIRED + _OPTIONAL:
            if titles.count(title) > 1:
                raise InputError(f"{path}: the column '{title}' appears twice. Keep one.")
        elif (hint := suggestion(title, {"config", "reference"} - set(titles), 0.8)).startswith("Did"):
            raise InputError(f"{path}: unknown column '{title}'. {hint}")
    rows: dict[str, Row] = {}
    problems = []
    for line, cells in enumerate(table[start + 1 :], start + 2):
        if not any(cells) or cells[0].startswith("#") or [cell.lower() for cell in cells] == titles:
            continue
        row = Row(**{key: dict(zip(titles, cells)).get(key, "") for key in _REQUIRED + _OPTIONAL})
        key = unicodedata.normalize("NFC", row.name).casefold()  # as some file systems see it
        if problem := _problem(row, key in rows, len(cells) > len(titles)):
            problems.append(f"{path}, line {line}: {problem}")
        rows[key] = row
    if problems:
        raise InputError("\n".join(problems[:20]))
    if len(rows) > MAX_SCENES:
        raise InputError(f"{path}: more than {MAX_SCENES} scenes. Split it.")
    return list(rows.values())


def _problem(row: Row, repeated: bool, too_long: bool) -> str | None:
    if missing := [key for key in _REQUIRED if not getattr(row, key)]:
        return f"'{missing[0]}' is empty. Fill it in, or start the row with # to skip it."
    if too_long:
        return "it has more cells than there are titles. Put quotes round a cell that holds the separator."
    if repeated:
        return f"the name {row.name!r} is repeated, ignoring case. Give each scene its own."
    if row.name.startswith(".") or set(row.name) & set("/\\") or not row.name.isprintable():
        return f"the name {row.name!r} must be a plain file name: no slashes, control characters or leading dot."
    if len(row.name.encode()) > 200:
        return "the name is longer than 200 bytes. Shorten it."
    return None
