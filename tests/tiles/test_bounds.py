import numpy as np
import pytest
from patchwork import error, ground, observed
from rasterio.transform import Affine
from support import GRID, Raster, read

import hsmsfuse
from hsmsfuse.io.stack import Stack


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, pair = tmp_path_factory.mktemp("long"), observed(ground(200, 1100))
    return Raster(pair.hs, GRID * Affine.scale(4)).write(folder / "hs.tif"), Raster(pair.ms).write(folder / "ms.tif")


def test_bounds_give_just_that_area_and_read_little_else(files, tmp_path, monkeypatch):
    columns, whole_read = [], Stack.read

    def watched(cube, window):
        columns.extend([window[1].start, window[1].stop] if cube.grid.shape == (200, 1100) else [])
        return whole_read(cube, window)

    monkeypatch.setattr(Stack, "read", watched)
    (left, top), (right, bottom) = GRID * (500.4, 40), GRID * (580, 119.5)
    hsmsfuse.fuse(*files, tmp_path / "out.tif", bounds=[left, bottom, right, top])
    result, truth = read(tmp_path / "out.tif"), ground(200, 1100)[:, 40:120, 500:580]
    assert result.transform == GRID * Affine.translation(500, 40) and result.data.shape == truth.shape
    assert min(columns) > 380 and max(columns) < 700
    edge = np.sqrt(np.mean((result.data - truth)[:, [0, -1]] ** 2))
    assert edge < 1.3 * error(result.data, truth) < 0.5 * truth.std((1, 2)).mean()


def test_bounds_off_the_scene_are_refused_with_the_crs(files, tmp_path):
    with pytest.raises(hsmsfuse.InputError, match="bounds: .* outside .*32632"):
        hsmsfuse.fuse(*files, tmp_path / "out.tif", bounds=[10, 45, 11, 46])
