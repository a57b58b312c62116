"""One input image: its files stacked, its bands chosen, and the user's mask and nodata value applied."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from rasterio.transform import Affine

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.paths import Source, expand
from hsmsfuse.io.rasters.envi import open_envi
from hsmsfuse.io.rasters.gdal import GdalCube
from hsmsfuse.io.rasters.stored import ArrayCube, StoredCube, check_size
from hsmsfuse.io.tables.spectral import wavelengths_from_file


class Stack(Cube):
    def __init__(
        self,
        parts: list[StoredCube],
        chosen: tuple[int, ...] | None,
        mask: StoredCube | None,
        fill: float | None,
        wavelengths: Path | None,
        role: str,
    ) -> None:
        first = parts[0]
        for other in [*parts[1:], *filter(None, [mask])]:
            if not _same_grid(first.grid, other.grid):
                raise InputError(f"{other.name} is not on the grid of {first.name}. Resample it, or leave it out.")
        name = first.name if len(parts) == 1 else f"{first.name} (and {len(parts) - 1} more)"
        sources = [(index, band) for index, part in enumerate(parts) for band in range(len(part.bands))]
        check_size(name, len(sources), *first.grid.shape)
        bands = [
            band if band.name or len(part.bands) > 1 else replace(band, name=Path(part.name).stem)
            for part in parts
            for band in part.bands
        ]
        bands = wavelengths_from_file(bands, wavelengths) if wavelengths else bands
        if chosen and max(chosen) > len(bands):
            raise InputError(f"{role}_bands: there is no band {max(chosen)}; {name} has {len(bands)}.")
        numbers = chosen or range(1, len(bands) + 1)
        super().__init__(
            name=name,
            grid=first.grid,
            bands=[bands[number - 1] for number in numbers],
            file_bands=len(bands),
            dtype=np.result_type(*(part.dtype for part in parts)).name,
            nodata=first.nodata if fill is None else fill,
            reflectance_factor=first.reflectance_factor,
            files=[file for part in [*parts, *filter(None, [mask])] for file in part.files],
            warnings=[warning for part in parts for warning in part.warnings],
        )
        picked = groupby((sources[number - 1] for number in numbers), lambda source: source[0])
        self._reads = [(parts[index], [band for _, band in group]) for index, group in picked]
        self._mask, self._fill = mask, fill

    def read(self, window: Window) -> np.ndarray:
        pieces = [part.read_bands(window, bands, self._fill) for part, bands in self._reads]
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if self._mask:
            values[:, np.nan_to_num(self._mask.read_bands(window, [0])[0]) == 0] = np.nan
        return values


def _same_grid(first: Grid, second: Grid) -> bool:
    if first.transform is None or second.transform is None:
        return first.shape == second.shape
    same_crs = not (first.crs and second.crs) or first.crs == second.crs
    relative = ~first.transform * second.transform
    return first.shape == second.shape and same_crs and relative.almost_equals(Affine.identity(), 1e-3)


def _open_file(name: str) -> StoredCube:
    return (open_envi(Path(name)) if Path(name).is_file() else None) or GdalCube(name)


@contextmanager
def open_image(source: Source | np.ndarray, config: Config | None = None, role: str = "") -> Iterator[Cube]:
    """`role` is hs or ms, and says which keys of the config apply."""
    chosen, mask, fill = (getattr(config, f"{role}_{key}", None) for key in ("bands", "mask", "nodata"))
    with ExitStack() as opened:
        if isinstance(source, np.ndarray):
            parts: list[StoredCube] = [ArrayCube(source, f"the {role or 'reference'} array")]
        else:
            parts = [opened.enter_context(closing(_open_file(name))) for name in expand(source)]
        if not parts:
            raise InputError(f"No file was given for the {role or 'reference'} image.")
        mask = mask and opened.enter_context(closing(_open_file(str(mask))))
        yield Stack(parts, chosen, mask, fill, config.wavelengths if config and role == "hs" else None, role)
