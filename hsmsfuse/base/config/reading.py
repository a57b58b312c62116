"""The keys that say how the two inputs are read."""

from dataclasses import dataclass
from pathlib import Path

from hsmsfuse.base.config.parsers import (
    band_numbers,
    existing_file,
    key_field,
    real_number,
)


@dataclass(frozen=True)
class ReadingKeys:
    hs_bands: tuple[int, ...] | None = key_field(band_numbers)
    ms_bands: tuple[int, ...] | None = key_field(band_numbers)
    hs_mask: Path | None = key_field(existing_file)
    ms_mask: Path | None = key_field(existing_file)
    hs_nodata: float | None = key_field(real_number(-1.8e308, 1.8e308))
    ms_nodata: float | None = key_field(real_number(-1.8e308, 1.8e308))
    wavelengths: Path | None = key_field(existing_file)
