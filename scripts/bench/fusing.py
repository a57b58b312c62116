"""One fusion through the public function, on one core, with its result laid on the MS's grid."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import hsmsfuse
from bench.rasters import Raster, read
from hsmsfuse.base.cube import Grid


@dataclass(frozen=True)
class Fused:
    cube: np.ndarray
    expected_error: np.ndarray
    guide_weight: np.ndarray
    report: dict[str, Any]
    refused: bool = False  # at first, as the wrong scene


def fuse(hs: Raster, *guides: Raster, **settings: Any) -> Fused:
    """The first guide is the finest. A pair that is refused is marked so, and fused again with `mismatch: warn`."""
    with tempfile.TemporaryDirectory() as name:
        folder, grid = Path(name), guides[0].grid
        inputs = hs.write(folder / "hs.tif"), [ms.write(folder / f"ms{at}.tif") for at, ms in enumerate(guides)]
        try:
            report = hsmsfuse.fuse(*inputs, folder / "out.tif", settings=settings, quality=True, workers=1)
        except hsmsfuse.InputError:
            if "mismatch" in settings:
                raise
            return replace(fuse(hs, *guides, mismatch="warn", **settings), refused=True)
        expected_error, guide_weight = _laid_on(read(folder / "out.quality.tif"), grid)
        return Fused(_laid_on(read(folder / "out.tif"), grid), expected_error, guide_weight, report)


def _laid_on(part: Raster, grid: Grid) -> np.ndarray:
    """The output covers only the ground that both inputs show."""
    if part.grid.shape == grid.shape:
        return part.data
    assert grid.transform is not None
    relative = ~grid.transform * part.grid.transform
    before = np.rint([relative.f, relative.c]).astype(int)
    after = np.subtract(grid.shape, part.grid.shape) - before
    return np.pad(part.data, [(0, 0), *zip(before, after)], constant_values=np.nan)
