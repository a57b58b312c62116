"""An array of an HDF5, NetCDF or MATLAB file as a raster."""

import math

import numpy as np

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.blocks import MAX_BLOCK_BYTES, check_fits
from hsmsfuse.io.rasters.containers import Container, Variable, as_text
from hsmsfuse.io.rasters.decoded import DecodedOnce
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.stored import StoredCube, check_size, damaged


class VariableCube(StoredCube):
    """An array as a raster. `axes` says which of its axes are the bands (None in an image), rows and columns.

    Any other axis has length 1. An array that is `upside_down` has its last row at the top of `grid`.
    """

    def __init__(
        self,
        container: Container,
        variable: Variable,
        axes: tuple[int | None, int, int],
        grid: Grid | None = None,
        upside_down: bool = False,
    ) -> None:
        name = f"{container.entry} ({variable.name})"
        used = [axis for axis in axes if axis is not None]
        others = [size for axis, size in enumerate(variable.shape) if axis not in used]
        if max(used) >= len(variable.shape) or math.prod(others) != 1 or variable.dtype.kind not in "iufb":
            raise InputError(
                f"{name}: expected real numbers on {len(used)} axes, not {variable.dtype} {variable.shape}."
            )
        shape, chunks = (
            [1 if axis is None else sizes[axis] for axis in axes]
            for sizes in (variable.shape, variable.chunks or variable.shape)
        )
        check_size(name, *shape)
        grid = grid or Grid((shape[1], shape[2]))
        if grid.shape != (shape[1], shape[2]):
            raise InputError(f"{name}: it has {shape[1]} x {shape[2]} pixels, but its grid has {grid.shape}.")
        piece = math.prod(variable.chunks or variable.shape) * variable.dtype.itemsize
        if variable.chunks:
            check_fits(name, "one of its chunks", piece, "Rewrite it with smaller ones", most=MAX_BLOCK_BYTES)
        elif container.is_loaded_whole:
            check_fits(name, "its array", piece, "Save it with -v7.3", copies=2)
        dtype = variable.dtype.newbyteorder("=")
        is_unsigned = dtype.kind == "i" and as_text(variable.attributes.get("_Unsigned")).lower() == "true"
        dtype = np.dtype(f"u{dtype.itemsize}") if is_unsigned or dtype.kind == "b" else dtype
        super().__init__(name=name, grid=grid, bands=[], dtype=dtype.name, files=[container.entry.on_disk])
        self.describe(claims(name, shape[0]))
        self.valid_range = -math.inf, math.inf  # of the stored values
        self.variable, self._axes, self._upside_down = variable, axes, upside_down
        self._chunked = DecodedOnce(self._slab, tuple(shape), tuple(chunks), dtype) if variable.chunks else None

    def read_stored(self, window: Window, bands: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        rows, columns = window
        if self._upside_down:
            rows = slice(self.grid.shape[0] - rows.stop, self.grid.shape[0] - rows.start)
        stored = (self._chunked.read if self._chunked else self._slab)((rows, columns), bands)
        stored = stored[:, ::-1] if self._upside_down else stored
        low, high = self.valid_range
        return stored, (stored < low) | (stored > high) if math.isfinite(low) or math.isfinite(high) else None

    def _slab(self, window: Window, bands: list[int]) -> np.ndarray:
        first = min(bands)
        wanted = dict(zip(self._axes, (slice(first, max(bands) + 1), *window)))
        index = tuple(wanted.get(axis, slice(0, 1)) for axis in range(len(self.variable.shape)))
        try:
            slab = self.variable.read(index)
        except Exception as error:  # as in open_container
            raise error if isinstance(error, InputError) else damaged(self.name, error) from None
        used = [axis for axis in self._axes if axis is not None]
        slab = np.moveaxis(slab, used, range(len(used))).reshape(-1, *(axis.stop - axis.start for axis in window))
        return slab[np.subtract(bands, first)].astype(self.dtype, copy=False)

    def close(self) -> None:
        if self._chunked:
            self._chunked.close()
