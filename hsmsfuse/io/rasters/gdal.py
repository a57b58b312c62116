"""GeoTIFF, JPEG 2000, VRT and whatever else rasterio opens."""

import math
import threading
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window as GdalWindow

from hsmsfuse.base.cube import Grid, Window, windows
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.blocks import block_bytes, check_block
from hsmsfuse.io.rasters.decoded import DecodedOnce
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.header import Header, esri_claims
from hsmsfuse.io.rasters.lengths import check_whole
from hsmsfuse.io.rasters.markup import read_xml
from hsmsfuse.io.rasters.metadata import Claim, contradiction
from hsmsfuse.io.rasters.names import real_files
from hsmsfuse.io.rasters.pages import pages_as_vrt
from hsmsfuse.io.rasters.plain_tiff import PlainTiff, is_plain_tiff
from hsmsfuse.io.rasters.stored import StoredCube, check_size, damaged, grid_of, open_dataset
from hsmsfuse.io.rasters.tags import Tags

# Held by whoever goes through GDAL's block cache: a read there may flush the blocks of a file that is being written.
# A dataset is not thread-safe either.
GDAL_LOCK = threading.RLock()
_UNMASKED = ([MaskFlags.all_valid], [MaskFlags.nodata])
_WHOLE_BAND_BYTES = 32 * 2**20
_ALPHA_SAMPLE = 10_000  # pixels that decide whether a band is a mask


class GdalCube(StoredCube):
    """`entry` is where its sidecars are looked for, and `driver` the only format that it may be in."""

    def __init__(self, name: str, entry: Entry | None, driver: str | None = None, find_alpha: bool = True) -> None:
        self._dataset = dataset = open_dataset(name, driver)
        check_dataset(name, dataset)
        self._block_bytes = block_bytes(dataset)
        super().__init__(name=name, grid=Grid(dataset.shape), bands=[], dtype=np.result_type(*dataset.dtypes).name)
        try:
            self._prepare(entry, driver, find_alpha)
        except (RasterioError, CPLE_BaseError, UnicodeError) as error:
            raise damaged(name, error) from None

    def _prepare(self, entry: Entry | None, driver: str | None, find_alpha: bool) -> None:
        dataset = self._dataset
        self.files = [file for known in (self.name, *dataset.files) for file in real_files(known)]
        self._pages = pages_as_vrt(self.name, dataset, self.warnings)
        if self._pages:
            dataset.close()
            self._dataset = dataset = open_dataset(self._pages, "VRT")
            self.dtype = np.result_type(*dataset.dtypes).name
            self.applied.append(f"its {dataset.count} pages as bands")
        sources = self._read_metadata(entry, driver)
        self._masked = [flags not in _UNMASKED and MaskFlags.alpha not in flags for flags in dataset.mask_flag_enums]
        self._one_mask = all(MaskFlags.per_dataset in flags for flags in dataset.mask_flag_enums)
        self._plain = PlainTiff(entry) if entry and is_plain_tiff(dataset, entry) else None
        shape, block = (dataset.count, *dataset.shape), _block(dataset, entry)
        self._values = DecodedOnce(self._decode, shape, block, np.dtype(self.dtype))
        self._masks = DecodedOnce(self._decode_masks, shape, block, np.dtype(bool))
        self._alpha = find_alpha and self._last_is_alpha()
        self.describe(*(source[: dataset.count - self._alpha] for source in sources))
        self.applied += ["its alpha band"] * self._alpha + ["its own mask"] * any(self._masked)
        self.is_colour = {ColorInterp.red, ColorInterp.green, ColorInterp.blue} <= set(dataset.colorinterp)
        self.palette = _palette(dataset) if len(self.bands) == 1 else None

    def _read_metadata(self, entry: Entry | None, driver: str | None) -> list[list[Claim]]:
        """The file's own word comes first, then that of a header beside it, and last that of an `.aux.xml`."""
        dataset, name = self._dataset, self.name
        aux = next((file for file in dataset.files if file.lower().endswith(".aux.xml")), None)
        if entry and (sidecar := entry.beside(f"{entry.name}.aux.xml")):
            try:
                read_xml(sidecar)
            except InputError as error:  # of which GDAL says nothing
                self.warnings.append(f"{error} What it says may be lost.")
        with (
            rasterio.Env(GDAL_PAM_ENABLED="NO") if aux else nullcontext(),
            open_dataset(name, driver) if aux else nullcontext(dataset) as bare,
        ):
            own, self.grid = Tags.of_dataset(name, bare), grid_of(bare, name)
        sources = own.claims(self.warnings)
        self.acquired = own.acquired
        if entry and (header := self._own_header(entry)):
            sources.append(header.claims(dataset.count, self.warnings, surplus=True))
            self._adopt(str(header.entry), header, header.grid(dataset.shape))
            self.applied.append(f"the header {header.entry.name}")
        elif entry and dataset.driver == "EHdr":
            sources.append(esri_claims(entry, dataset.count))
        if aux:
            overlaid = Tags.of_dataset(aux, dataset)
            sources += overlaid.claims([] if self.warnings else self.warnings)
            self._adopt(aux, overlaid, grid_of(dataset, aux))
        if self.grid.transform is None and (dataset.gcps[0] or dataset.rpcs):
            self.warnings.append(f"{name}: its ground control points or RPCs are ignored. Warp it to a grid first.")
        return sources

    def _own_header(self, entry: Entry) -> Header | None:
        """An ENVI header that goes by its name, unless it describes another file."""
        dataset = self._dataset
        header = Header.beside(entry)
        if header is None:
            return None
        says_tiff = "tif" in header.fields.get("file type", "").lower() and (dataset.driver == "GTiff" or self._pages)
        if not says_tiff and any(file.name.lower() != entry.name.lower() for file in header.data_files()):
            return None
        self.files.append(header.entry.on_disk)
        if header.fits((dataset.count, *dataset.shape), np.dtype(self.dtype)):
            return header
        self.warnings.append(
            f"{header.entry}: it gives another size or type than {entry.name} has, and is not applied."
        )
        return None

    def _adopt(self, origin: str, sidecar: Header | Tags, grid: Grid) -> None:
        """Take from a sidecar what is not yet known of the whole raster."""
        self.acquired = self.acquired or sidecar.acquired
        own = self.grid
        if own.transform is None or own.transform.is_identity:
            self.grid = Grid(own.shape, grid.transform or own.transform, own.crs or grid.crs)
        elif grid.transform is not None:
            self.grid = Grid(own.shape, own.transform, own.crs or grid.crs)
            moved = not (~own.transform * grid.transform).almost_equals(Affine.identity(), 0.01)
            # A header can seldom name a CRS exactly, so only an `.aux.xml` is held to that.
            if moved or (isinstance(sidecar, Tags) and grid.crs != self.grid.crs):
                self.warnings.append(contradiction(origin, self.name, ["georeferencing"]))

    def _last_is_alpha(self) -> bool:
        """GDAL calls the fourth of four byte bands alpha by default, so believe it only if it looks like a mask.

        A mask is mostly at its maximum wherever it is not zero. Fill, which is the same in all bands, says nothing.
        """
        dataset = self._dataset
        if dataset.count == 1 or dataset.colorinterp[-1] != ColorInterp.alpha:
            return False
        areas = list(windows(self.grid.whole, 256))
        telling: list[np.ndarray] = []
        for index in np.argsort(np.arange(len(areas)) * 0.618034 % 1):  # the golden ratio spreads the first few
            values = self._read(areas[index], list(range(dataset.count)))
            telling.append(values[-1][(values[-1] != 0) & (values != values[-1]).any(0)])
            if len(telling) >= 8 and sum(map(len, telling)) >= _ALPHA_SAMPLE:
                break
        alpha = np.concatenate(telling)
        return not len(alpha) or bool((alpha == alpha.max()).mean() > 0.6)

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        stored = self._read(window, [*bands, self._dataset.count - 1] if self._alpha else bands)
        gaps = None
        if any(self._masked):
            gaps = self._masks.read(window, [0] if self._one_mask else bands)
        if self._alpha:
            stored, clear = stored[:-1], stored[-1] == 0
            gaps = clear if gaps is None else gaps | clear
        return stored, gaps

    def _read(self, window: Window, bands: list[int]) -> np.ndarray:
        check_block(self.name, self._block_bytes)  # not sooner, since a raster may be opened only to be described
        return (self._plain or self._values).read(window, bands)

    def _decode(self, window: Window, bands: list[int]) -> np.ndarray:
        return self._through_cache(self._dataset.read, window, bands)

    def _decode_masks(self, window: Window, bands: list[int]) -> np.ndarray:
        masks = self._through_cache(self._dataset.read_masks, window, bands) == 0
        return masks & np.array([self._masked[band] for band in bands])[:, None, None]

    def _through_cache(self, read: Callable[..., np.ndarray], window: Window, bands: list[int]) -> np.ndarray:
        area, indexes = GdalWindow.from_slices(*window), [band + 1 for band in bands]
        try:
            with GDAL_LOCK:
                if len(set(self._dataset.dtypes)) == 1:
                    return read(indexes, window=area)
                return np.array([read(index, window=area) for index in indexes])
        except (RasterioError, CPLE_BaseError) as error:
            raise damaged(self.name, error) from None

    def close(self) -> None:
        self._values.close()
        self._masks.close()
        if self._plain:
            self._plain.close()
        with GDAL_LOCK:
            self._dataset.close()


def check_dataset(name: str, dataset: rasterio.DatasetReader) -> None:
    """Refuse what is beyond the limits, or is cut short."""
    if not dataset.count and dataset.subdatasets:
        raise InputError(f"{name}: holds several rasters. Name one of: {', '.join(dataset.subdatasets[:8])}")
    check_size(name, dataset.count, *dataset.shape)
    if any("complex" in kind for kind in dataset.dtypes):
        raise InputError(f"{name}: complex values cannot be fused. Convert it to real ones.")
    check_whole(name, dataset)


def _palette(dataset: rasterio.DatasetReader) -> np.ndarray | None:
    if dataset.colorinterp[0] != ColorInterp.palette or np.dtype(dataset.dtypes[0]).kind == "f":
        return None
    try:
        return np.array(list(dataset.colormap(1).values()), np.uint8).reshape(-1, 4)
    except ValueError:  # it has none after all
        return None


def _block(dataset: rasterio.DatasetReader, entry: Entry | None) -> tuple[int, ...]:
    """The bands, rows and columns that are best decoded together."""
    if dataset.driver == "VRT":  # its own blocks say nothing of its sources'
        return (1, 1024, 1024) if dataset.count <= 32 else (dataset.count, 128, 128)
    if dataset.interleaving in (Interleaving.pixel, Interleaving.line):
        return dataset.count, *dataset.block_shapes[0]
    band_bytes = math.prod(dataset.shape) * np.dtype(dataset.dtypes[0]).itemsize
    if entry and entry.archive and dataset.count > 4 and band_bytes <= _WHOLE_BAND_BYTES:
        return 1, *dataset.shape  # in the order of the archive's stream, which is slow to seek in
    return 1, *dataset.block_shapes[0]
