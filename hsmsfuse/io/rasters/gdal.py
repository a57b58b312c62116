"""GeoTIFF, JPEG 2000, VRT and whatever else rasterio opens."""

import re
import threading
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window as GdalWindow

from hsmsfuse.base.cube import Band, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_number
from hsmsfuse.io.rasters.envi import open_envi
from hsmsfuse.io.rasters.stored import StoredCube, check_size, grid_of, quietly
from hsmsfuse.io.tables.spectral import listed, with_wavelengths

# A dataset is not thread-safe, and a read of one may flush the cached blocks of another that is being written.
GDAL_LOCK = threading.RLock()
MAX_BLOCK_BYTES = 2**30


class GdalCube(StoredCube):
    def __init__(self, name: str) -> None:
        try:
            with quietly():
                self._dataset = dataset = rasterio.open(name)
        except (RasterioError, ValueError) as error:
            raise InputError(f"{name}: cannot be opened as a raster ({error}). Check or convert the file.") from None
        if not dataset.count and dataset.subdatasets:
            raise InputError(f"{name}: holds several rasters. Name one of: {', '.join(dataset.subdatasets[:8])}")
        check_size(name, dataset.count, *dataset.shape)
        if any("complex" in kind for kind in dataset.dtypes):
            raise InputError(f"{name}: complex values cannot be fused. Convert it to real ones.")
        dtype = np.result_type(*dataset.dtypes)
        if np.prod(dataset.block_shapes[0], dtype=float) * dtype.itemsize > MAX_BLOCK_BYTES:
            raise InputError(f"{name}: its blocks exceed 1 GB. Rewrite it with gdal_translate -co TILED=YES.")
        files = [Path(file).absolute() for file in dataset.files]
        super().__init__(name=name, grid=grid_of(dataset, name), bands=[], dtype=dtype.name, files=files)
        self._alpha = self._alpha_band()
        self._indexes = [index for index in dataset.indexes if index != self._alpha]
        self._masked = any(flags == [MaskFlags.per_dataset] for flags in dataset.mask_flag_enums)
        self._fills, self._types = dataset.nodatavals, dataset.dtypes
        self._one_fill = len({str(fill) for fill in self._fills}) == 1
        self.nodata = dataset.nodata if self._one_fill else None
        self.bands = self._bands()
        if self.grid.transform is None and (dataset.gcps[0] or dataset.rpcs):
            self.warnings.append(f"{name}: its ground control points or RPCs are ignored. Warp it to a grid first.")
        for file in files[1:] if dataset.driver == "VRT" else []:
            if source := open_envi(file):  # which refuses a truncated one
                source.close()
                self.files += source.files

    def _alpha_band(self) -> int | None:
        """GDAL calls the fourth of four byte bands alpha by default, so believe it only if it looks like a mask."""
        dataset = self._dataset
        if dataset.count == 1 or dataset.colorinterp[-1] != ColorInterp.alpha:
            return None
        try:
            alpha = dataset.read(dataset.count, out_shape=tuple(min(side, 256) for side in dataset.shape))
        except RasterioError as error:
            raise self._damaged(error) from None
        return dataset.count if np.isin(alpha, (0, alpha.max())).mean() > 0.9 else None

    def _bands(self) -> list[Band]:
        dataset = self._dataset
        shared = _lowered(dataset.tags() | dataset.tags(ns="ENVI"))
        lists = {key: listed(shared.get(key, "")) for key in ("wavelength", "fwhm", "bbl")}
        factor = self.reflectance_factor = to_number(shared.get("reflectance_scale_factor", "")) or None
        names, scales, offsets, units = dataset.descriptions, dataset.scales, dataset.offsets, dataset.units
        bands = []
        for at in (index - 1 for index in self._indexes):
            tags = {key: items[at] for key, items in lists.items() if len(items) == dataset.count}
            tags |= _lowered(dataset.tags(at + 1))
            imagery = _lowered(dataset.tags(at + 1, ns="IMAGERY"))
            in_name = re.search(r"([\d.]+) ?(nm|nanometer|micrometer)", names[at] or "", re.IGNORECASE)
            centre = tags.get("wavelength") or imagery.get("central_wavelength_um") or (in_name[1] if in_name else "")
            width = tags.get("fwhm", "") if "wavelength" in tags else imagery.get("fwhm_um", "")
            band = Band(
                names[at] or "",
                good=to_number(tags.get("bbl", "1")) != 0,
                unit=units[at] or "",
                scale=(scales[at] or 1.0) / (factor or 1),
                offset=offsets[at] / (factor or 1),
            )
            unit = tags.get("wavelength_units", shared.get("wavelength_units", "")) if "wavelength" in tags else ""
            bands += with_wavelengths([band], [_leading_number(centre)], [_leading_number(width)], unit)
        return bands

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        dataset, area = self._dataset, GdalWindow.from_slices(*window)
        indexes = [self._indexes[band] for band in bands]
        gaps = None
        try:
            with GDAL_LOCK:
                if len(set(self._types)) == 1:
                    stored = dataset.read(indexes, window=area)
                else:
                    stored = np.array([dataset.read(index, window=area) for index in indexes])
                if self._alpha:
                    gaps = dataset.read(self._alpha, window=area) == 0
                elif self._masked:
                    gaps = dataset.read_masks(1, window=area) == 0
        except RasterioError as error:
            raise self._damaged(error) from None
        if not self._one_fill:
            filled = np.array([values == self._fills[index - 1] for values, index in zip(stored, indexes)])
            gaps = filled if gaps is None else filled | gaps
        return stored, gaps

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.name}: damaged or truncated ({error.__cause__ or error}). Copy it again.")

    def close(self) -> None:
        with GDAL_LOCK:
            self._dataset.close()


def _lowered(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _leading_number(text: str) -> float | None:
    return to_number(next(iter(text.split()), ""))
