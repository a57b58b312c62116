"""What a raster says of itself."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsmsfuse._version import VERSION
from hsmsfuse.base.cube import Grid
from hsmsfuse.io.output.encoding import Encoding

SOFTWARE = f"hsmsfuse {VERSION}"
_COLOURS, _COLOUR_REACH = (640, 550, 470), 50  # red, green and blue, and how far off a band may be, in nm


@dataclass(frozen=True)
class Origin:
    """Where a raster came from. It holds nothing that differs between two runs on the same files."""

    acquired: str | None = None  # ISO 8601
    inputs: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    band_numbers: list[int] = field(default_factory=list)  # in the HS's file

    def texts(self) -> dict[str, str]:
        """The inputs and the settings as JSON, in ASCII."""
        return {name: json.dumps(value) for name, value in vars(self).items() if value and isinstance(value, dict)}


@dataclass(frozen=True)
class Description:
    grid: Grid
    encoding: Encoding
    origin: Origin = field(default_factory=Origin)

    @property
    def numbers(self) -> list[int]:
        """Of its bands, as the HS's file counts them."""
        return self.origin.band_numbers or list(range(1, len(self.encoding.bands) + 1))

    @property
    def true_colour(self) -> list[int]:
        """The red, green and blue bands, counted from 0; none if the raster does not show all three."""
        centres = np.array([band.wavelength or np.inf if band.good else np.inf for band in self.encoding.bands])
        distances = np.abs(centres - np.c_[list(_COLOURS)])
        bands = distances.argmin(1).tolist()
        return bands if distances.min(1).max() <= _COLOUR_REACH and len(set(bands)) == 3 else []


def profile(grid: Grid, bands: int, dtype: object, driver: str = "GTiff") -> dict[str, Any]:
    rows, columns = grid.shape
    size = {"height": rows, "width": columns, "count": bands}
    return {"driver": driver, "dtype": dtype, "transform": grid.transform, "crs": grid.crs} | size
