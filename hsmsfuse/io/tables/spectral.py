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


def with_wavelengths(
    bands: list[Band], centres: list[float | None], widths: list[float | None], unit: str = ""
) -> list[Band]:
    factor = to_nanometres(max((centre for centre in centres if centre is not None), default=0), unit)
    if factor is None:
        return bands

    def scaled(value: float | None) -> float | None:
        return None if value is None else round(value * factor, 9)

    return [
        replace(band, wavelength=scaled(centre), fwhm=scaled(width) or band.fwhm)
        for band, centre, width in zip(bands, centres, widths)
    ]


def listed(text: str) -> list[str]:
    """The items of an ENVI list, `{a, b}`."""
    items = [item.strip() for item in text.strip().strip("{}").split(",")]
    return items if items[-1] else items[:-1]


def wavelengths_from_file(bands: list[Band], path: Path) -> list[Band]:
    """A column of centres, with widths beside them if there are any; band numbers before them are passed over."""
    table = first_sheet(path)
    titles, rows = read_table(table, path)
    if len(rows) == 1 and len(bands) > 1:
        titles, rows = [], [[cell] for cell in rows[0]]
    if len(rows) != len(bands):
        raise InputError(f"wavelengths: {path} lists {len(rows)} bands, but the HS file has {len(bands)}.")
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
    return with_wavelengths(bands, column(centre), column(width))
