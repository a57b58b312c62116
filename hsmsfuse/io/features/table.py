"""A table of coordinates, as a spreadsheet saves it: a row for each point, or a column of WKT."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.crs import CRS

from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.base.text import to_number
from hsmsfuse.io.features.layer import Layer, check_count, with_ids
from hsmsfuse.io.tables.sheets import Table, read_sheets

_WKT, _DEGREES, _MAP = ("wkt",), ("longitude", "latitude"), ("x", "y")
_TITLES = {
    "wkt": "wkt|geom(etry)?",
    "longitude": "lon|long|lng|longitude",
    "latitude": "lat|latitude",
    "x": "x|east(ing)?|xcoord|utme|utmx",
    "y": "y|north(ing)?|ycoord|utmn|utmy",
}
_QUALIFIERS = re.compile(r"decimal|dd|deg(rees)?|wgs|utm|gps|point|plot|site|cent(er|re|roid)|coord(inate)?|m")
_NO_VALUE = re.compile(r"|-+|nan|#?n/?a|null|none", re.IGNORECASE)
_UNIT = re.compile(r"[\[(]?(m|met(er|re)s|°[NE]?|dd|(decimal )?deg(rees)?([ _](north|east))?|-+)[\])]?", re.IGNORECASE)
_PART = r"(\d+(?:[.,]\d+)?)\s*"
_ANGLE = re.compile(rf"""([-NSEW]?)\s*{_PART}(?:[°º]\s*(?:{_PART}['′’]\s*(?:{_PART}(?:["″”]|'')\s*)?)?)?([NSEW]?)""")


def read_coordinates(path: Path, sheet: str | None, crs: CRS | None) -> Layer:
    """Of longitudes and of eastings, a table that has both gives those that suit `crs`."""
    kinds = (_WKT, _MAP, _DEGREES) if crs and crs.is_projected else (_WKT, _DEGREES, _MAP)
    table, start, kind, places = _find_titles(path, _sheets(path, sheet), kinds)
    titles, shapes = table[start], []
    rows: Table = []
    for line, row in enumerate(table[start + 1 :], start + 2):
        cells = [row[at] if at < len(row) else "" for at in places]
        is_units = not rows and all(map(_UNIT.fullmatch, cells))
        if not any(row) or is_units or [cell.lower() for cell in row] == [title.lower() for title in titles]:
            continue
        if row[0].startswith("#") and (row[0].startswith("# ") or not all(cells)):
            continue
        if len(row) > max(len(titles), places[-1] + 1):
            raise InputError(
                f"{path}, line {line}: it has more cells than there are titles. Give each column a title, and put "
                "quotes round a cell that holds the separator."
            )
        shapes.append(_shape(cells, kind, f"{path}, line {line}"))
        rows.append(row + [""] * (len(titles) - len(row)))
    check_count(path, len(rows))
    columns = {at: _typed(cells) for at, cells in enumerate(zip(*rows)) if titles[at] or any(cells)}
    if kind == _WKT:
        del columns[places[0]]
    else:
        columns |= {at: [shape and shape.coords[0][axis] for shape in shapes] for axis, at in enumerate(places)}
    named = [(titles[at].lstrip("# ") or f"column_{at + 1}", values) for at, values in columns.items()]
    own = CRS.from_epsg(4326) if kind == _DEGREES else None
    return Layer(path, np.array(shapes, object), own, *with_ids(named, list(range(1, len(rows) + 1))), [path])


def _sheets(path: Path, wanted: str | None) -> list[Table]:
    sheets = read_sheets(path, exact=True)
    found = [table for name, table in sheets.items() if wanted is None or name.lower() == wanted.lower()]
    if not found:
        hint = suggestion(wanted or "", sheets) if any(sheets) else "Leave it out."
        raise InputError(f"--layer: {path} has no sheet '{wanted}'. {hint}")
    return found


def _find_titles(
    path: Path, tables: list[Table], kinds: tuple[tuple[str, ...], ...]
) -> tuple[Table, int, tuple[str, ...], list[int]]:
    """The first table with coordinates, the index of its row of titles, the kind of coordinates, and their columns."""
    for table in tables:
        for start, row in enumerate(table[:100]):
            meanings = list(map(_meaning, row))
            for kind in (kind for kind in kinds if set(kind) <= set(meanings)):
                for axis in (axis for axis in kind if meanings.count(axis) > 1):
                    rivals = " and ".join(repr(title) for title, meaning in zip(row, meanings) if meaning == axis)
                    raise InputError(f"{path}: the columns {rivals} may each be the {axis}. Rename all but one.")
                return table, start, kind, list(map(meanings.index, kind))
    raise InputError(
        f"{path}: no row has the column titles lon and lat, x and y, easting and northing, or wkt. Add one at the top."
    )


def _meaning(title: str) -> str | None:
    """Such as longitude for 'decimalLongitude', 'Lon (°E)' and 'GPS_LON_WGS84'."""
    bare = re.sub(r"[(\[].*", "", title[:80])
    for spaced in (bare, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)):
        words = " ".join(word for word in re.findall(r"[^\W\d_]+", spaced.lower()) if not _QUALIFIERS.fullmatch(word))
        if found := next((meaning for meaning, forms in _TITLES.items() if re.fullmatch(forms, words)), None):
            return found
    return None


def _shape(cells: list[str], kind: tuple[str, ...], where: str) -> shapely.Geometry | None:
    if any(map(_NO_VALUE.fullmatch, cells)):
        return None
    if kind == _WKT:
        if (shape := shapely.from_wkt(cells[0], on_invalid="ignore")) is None:
            raise InputError(f"{where}: '{cells[0][:40]}' is not WKT. Correct it.")
        return shapely.force_2d(shape)
    values = []
    for cell, axis, compass in zip(cells, kind, ("EW", "NS")):
        value = to_number(cell)
        if value is None and (kind != _DEGREES or (value := _angle(cell, compass)) is None):
            raise InputError(f"{where}: the {axis} '{cell[:40]}' is not a number. Correct it, or leave it empty.")
        values.append(value)
    return shapely.Point(values)


def _angle(cell: str, compass: str) -> float | None:
    """Such as 13.05 E or 52°24'30.5"N. `compass` has the letters of this axis, the negative one last."""
    found = _ANGLE.fullmatch(cell[:80].upper())
    if not found or (sign := found[1] + found[5]) not in ("", "-", *compass):
        return None
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.group(2, 3, 4))
    if max(minutes, seconds) >= 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if sign in ("-", compass[1]) else 1)


def _typed(cells: tuple[str, ...]) -> list[Any]:
    """Numbers only if every cell would be written back as it stands, so that 007 and 1.10 stay text."""
    values = [_exact_number(cell) if cell else None for cell in cells]
    are_numbers = all(value is not None for value, cell in zip(values, cells) if cell)
    return values if are_numbers else [cell or None for cell in cells]


def _exact_number(cell: str) -> float | None:
    for kind in (int, float):
        with suppress(ValueError):
            if str(value := kind(cell)) == cell and abs(value) < 1e15:
                return value
    return None
