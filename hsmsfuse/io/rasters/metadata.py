"""The one way from raw metadata to bands.

Each source (a header, a file's tags, a sidecar, a product's XML) makes a `Claim` about each band. `settle` takes for
each property the first claim that states it, and names every later one that contradicts it.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hsmsfuse.base.cube import Band
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number
from hsmsfuse.io.tables.spectral import in_nanometres

Numbers = Sequence[float | None]

_IN_NAME = re.compile(r"(\d+(?:[.,]\d+)*) ?(?:nm|[uµμ]m|nanomet\w*|micromet\w*|microns?)(?![^\W_])", re.IGNORECASE)
_IN_WORDS = {"scaling": "scale or offset", "fill": "nodata value", "wavelength": "wavelength", "good": "bad-band flag"}
_ROUNDING = 0.6  # nanometres; GDAL rounds the wavelengths that it copies to whole ones


@dataclass(frozen=True)
class Claim:
    """What one source says of one band. None is silence."""

    origin: str
    name: str | None = None
    wavelength: float | None = None
    fwhm: float | None = None
    good: bool | None = None
    scaling: tuple[float, float] | None = None  # scale, offset
    unit: str | None = None
    fill: float | None = None
    response: tuple[tuple[float, float], ...] | None = None


def claims(
    origin: str,
    count: int,
    *,
    names: Sequence[str | None] = (),
    centres: Numbers = (),
    widths: Numbers = (),
    spectral_unit: str = "",
    good: Numbers = (),
    gains: Numbers = (),
    offsets: Numbers = (),
    divisor: float | None = None,
    units: Sequence[str | None] = (),
    fills: Numbers = (),
) -> list[Claim]:
    """From lists that are empty or have an item for each band. Value = (stored x gain + offset) / divisor."""
    lists = {"names": names, "wavelengths": centres, "widths": widths, "bad-band flags": good, "gains": gains}
    for what, items in (lists | {"offsets": offsets, "units": units, "nodata values": fills}).items():
        if len(items) not in (0, count):
            raise InputError(f"{origin}: it lists {len(items)} {what} for {count} bands. Correct it.")
    if count > 3 and list(centres) in (list(range(count)), list(range(1, count + 1))):
        centres = widths = ()  # band numbers, as ENVI and xarray write them where there are no wavelengths
    # A header for both GDAL and Spectral Python states one scale twice, since each reads only one of the two keys.
    if divisor and len(gains) and all(math.isclose((gain or 1) * divisor, 1, rel_tol=1e-6) for gain in gains):
        divisor = None
    columns: list[Sequence[Any]] = [names, centres, widths, good, gains, offsets, units, fills]
    return [
        Claim(
            origin,
            " ".join((name or "").split()) or None,
            *in_nanometres(centre, width, spectral_unit),
            good=None if is_good is None else bool(is_good),
            scaling=_scaling(origin, gain or 1.0, offset or 0.0, divisor or 1.0),
            unit=unit or None,
            fill=None if fill is None else float(fill),
        )
        for name, centre, width, is_good, gain, offset, unit, fill in zip(
            *(column if len(column) else [None] * count for column in columns)
        )
    ]


def _scaling(origin: str, gain: float, offset: float, divisor: float) -> tuple[float, float] | None:
    scale, offset = gain / divisor, offset / divisor
    if not (1e-37 < abs(scale) < 1e37 and abs(offset) < 1e37):
        raise InputError(f"{origin}: a scale of {scale:g} with an offset of {offset:g} cannot be applied. Correct it.")
    return None if (scale, offset) == (1, 0) else (scale, offset)


def settle(name: str, by_band: Sequence[Sequence[Claim]], warnings: list[str]) -> list[Claim]:
    """One claim for each band of the raster `name`, from its claims in the order of their authority."""
    overruled: dict[tuple[str, str], dict[str, None]] = {}
    settled = []
    for stated in by_band:
        values: dict[str, Any] = {}
        for key in ("name", "fwhm", "unit", "response", *_IN_WORDS):
            speakers = [claim for claim in stated if getattr(claim, key) is not None]
            values[key] = getattr(speakers[0], key) if speakers else None
            for other in speakers[1:] if key in _IN_WORDS else []:
                slack = max(_ROUNDING, (values["fwhm"] or 0) / 2) if key == "wavelength" else 0
                if other.origin != speakers[0].origin and not _agree(values[key], getattr(other, key), slack):
                    overruled.setdefault((other.origin, speakers[0].origin), {})[_IN_WORDS[key]] = None
        if values["wavelength"] is None and (found := _IN_NAME.search((values["name"] or "")[:200])):
            values["wavelength"] = in_nanometres(to_number(found[1]), None)[0]
        settled.append(Claim(name, **values))
    warnings += [contradiction(loser, winner, list(what)) for (loser, winner), what in overruled.items()]
    return settled


def contradiction(loser: str, winner: str, what: list[str]) -> str:
    return (
        f"{loser} contradicts {winner} on the {' and '.join(what)}, and is overruled there. "
        "Remove or correct whichever of the two is stale."
    )


def _agree(first: Any, second: Any, slack: float) -> bool:
    if isinstance(first, tuple):
        return all(_agree(*pair, slack) for pair in zip(first, second))
    return math.isclose(first, second, rel_tol=1e-4, abs_tol=slack) or (math.isnan(first) and math.isnan(second))


def as_band(claim: Claim) -> Band:
    scale, offset = claim.scaling or (1.0, 0.0)
    return Band(
        claim.name or "",
        claim.wavelength,
        claim.fwhm,
        good=claim.good is not False,
        scale=scale,
        offset=offset,
        unit=claim.unit or "",
        response=claim.response or (),
    )


def with_unknown_wavelengths(name: str, bands: list[Band], warnings: list[str]) -> list[Band]:
    """A few bands with no wavelength get 0, as in ENVI, so that the others' are kept."""
    unknown = [number for number, band in enumerate(bands, 1) if not band.wavelength]
    if not 0 < len(unknown) < len(bands):
        return bands
    if 2 * len(unknown) > len(bands):
        warnings.append(f"{name}: only {len(bands) - len(unknown)} of its {len(bands)} bands have a wavelength.")
        return bands
    warnings.append(f"{name}: bands {unknown} have no wavelength, and no curve of an SRF draws on them.")
    return [replace(band, wavelength=band.wavelength or 0.0) for band in bands]
