"""Wavelengths and widths, in whatever unit they were written."""

import re
from dataclasses import replace
from pathlib import Path

from hsmsfuse.base.cube import Band
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number
from hsmsfuse.io.tables.sheets import column_named, first_sheet, numbers_in, read_table

CENTRE, WIDTH = r"cent|wave|^wl|^cwl|lambda|λ", r"fwhm|width"


def to_nanometres(largest: float, unit: str = "") -> float | None:
    """The factor for these wavelengths; None if they are not wavelengths.

    Between nm and µm the values decide, because headers so often leave the unit out or get it wrong.
    """
    unit = unit.strip().lower()
    if re.match(r"index|wavenumber|[gm]hz", unit) or largest <= 0:
        return None
    for pattern, factor in [("mm|millim", 1e6), ("cm|centim", 1e7), ("m$|met", 1e9), ("angs", 0.1)]:
        if re.match(pattern, unit):
            return factor
    return 1000.0 if largest < 100 else 1.0


def in_nanometres(centre: float | None, width: float | None, unit: str = "") -> tuple[float | None, float | None]:
    """A band's centre and width; None for one that is absent, zero, negative or not finite."""
    centre, width = (value if value is not None and 0 < value < 1e12 else None for value in (centre, width))
    factor = to_nanometres(centre or 1.0, unit)
    if factor is None:
        return None, None
    if centre is None:  # no band is narrower than half a nanometre, and hardly any wider than half a micrometre
        return None, width and round(width * (factor if width < 0.5 else 1), 9)
    if width and not 1e-4 < width / centre < 2:  # one of the two is in nanometres and the other in micrometres
        width *= 1000 if width < centre else 1e-3
    return round(centre * factor, 9), width and round(width * factor, 9)


def with_wavelengths(
    bands: list[Band], centres: list[float | None], widths: list[float | None], unit: str = ""
) -> list[Band]:
    """A band keeps its width where none is given."""
    stated = [in_nanometres(centre, width, unit) for centre, width in zip(centres, widths)]
    return [replace(band, wavelength=centre, fwhm=width or band.fwhm) for band, (centre, width) in zip(bands, stated)]


def listed(text: str) -> list[str]:
    """The items of an ENVI list, `{a, b}`."""
    items = [item.strip() for item in text.strip().strip("{}").split(",")]
    return items if items[-1] else items[:-1]


def wavelengths_from_file(path: Path, count: int) -> tuple[list[float | None], list[float | None]]:
    """The centres and widths, from a column of centres with perhaps widths beside them and numbers before."""
    table = first_sheet(path)
    titles, rows = read_table(table, path)
    if len(rows) == 1 and count > 1:
        titles, rows = [], [[cell] for cell in rows[0]]
    if len(rows) != count:
        raise InputError(f"wavelengths: {path} lists {len(rows)} bands, but the HS file has {count}.")
    first = numbers_in([row[0] for row in rows])
    is_label = len(rows[0]) > 1 and (first is None or first[0] in (0, 1) and first[-1] == first[0] + len(rows) - 1)
    centre, width = column_named(titles, CENTRE), column_named(titles, WIDTH)
    if centre is None:
        if not is_label and all(len(row) == 2 and "".join(row).isdigit() for row in rows):
            raise InputError(
                f"wavelengths: in {path}, '{','.join(rows[0])}' may be one number or two. "
                "Use a decimal point, or give the two columns titles."
            )
        centre, width = int(is_label), int(is_label) + 1

    def column(index: int | None) -> list[float | None]:
        return [to_number(row[index]) if index is not None and index < len(row) else None for row in rows]

    centres = [value or 0 for value in column(centre)]
    if min(centres) <= max(max(centres), 0) / 100:
        raise InputError(f"wavelengths: {path} must give every band a wavelength, in one unit, with no thousands mark.")
    return column(centre), column(width)
