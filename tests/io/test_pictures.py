"""TIFFs in pages, palettes, and photos whose black or white is nodata."""

import numpy as np
import pytest
import rasterio
from stand_ins import CENTRES, CLOUD, CORNER, CUBE, assert_holds, layer, load, zipped
from support import GRID, UTM, Raster

from hsmsfuse import InputError

INDICES = np.arange(48).reshape(6, 8) % 4
COLOURS = {0: (200, 10, 30, 255), 1: (0, 0, 0, 255), 2: (90, 255, 60, 255), 3: (5, 6, 7, 255)}


def paged(path, pages, **options):
    path.parent.mkdir(exist_ok=True)
    for number, page in enumerate(pages):
        page.write(path, append_subdataset=bool(number), **options)
    return path


def paletted(path, indices=INDICES, colours=COLOURS, **options):
    with rasterio.open(layer(path, indices, **options), "r+") as dataset:
        dataset.write_colormap(1, colours)
    return path


def test_pages_are_bands_with_their_own_scales_and_wavelengths(tmp_path):
    pages = [Raster(np.where(CORNER, np.nan, band)[None], wavelengths=[at]) for band, at in zip(CUBE, CENTRES)]
    pages[2] = pages[2].having(transform=None, crs=None)
    thumbnail = Raster(CUBE[:3, :2, :2])
    path = paged(tmp_path / "in/a.tif", [*pages, thumbnail], dtype="int16", nodata=-1, scale=0.001)
    for source in (path, zipped(path.parent, tmp_path / "a.zip")):
        cube = load(source)
        assert_holds(cube, CORNER)
        assert (cube.wavelengths.tolist(), cube.grid.transform, cube.grid.crs) == (CENTRES, GRID, UTM)
        assert cube.files == [source] and "its 5 pages as bands" in cube.applied and "pages [6]" in cube.warnings[0]
    assert_holds(load(f"GTIFF_DIR:2:{path}"), CORNER, CUBE[1:2])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        load(path)


def test_a_thumbnail_or_overviews_are_no_bands(tmp_path):
    path = paged(tmp_path / "a.tif", [Raster(CUBE), Raster(CUBE[:1, :2, :2])])
    assert_holds(load(path))
    with rasterio.open(Raster(CUBE[:1]).write(tmp_path / "b.tif"), "r+") as dataset:
        dataset.build_overviews([2])
    cube = load(tmp_path / "b.tif")
    assert len(cube.bands) == 1 and not cube.warnings and cube.grid.transform == GRID


@pytest.mark.parametrize(
    "pages",
    [
        [Raster(CUBE), Raster(CUBE)],
        [Raster(CUBE), Raster(CUBE[:1])],
        [Raster(CUBE[:1]), Raster(CUBE[:1], GRID * GRID.translation(8, 0))],
    ],
)
def test_pages_that_are_images_of_their_own_are_refused(tmp_path, pages):
    with pytest.raises(InputError, match="pages are not the bands.*GTIFF_DIR:2"):
        load(paged(tmp_path / "a.tif", pages))


@pytest.mark.parametrize("form", ["GTiff", "PNG", "GIF", "VRT"])
def test_a_paletted_picture_gives_its_colours(tmp_path, form):
    rasterio.shutil.copy(paletted(tmp_path / "a.tif", nodata=3), tmp_path / f"b.{form}", driver=form)
    cube = load(tmp_path / f"b.{form}", "ms", ms_bands="3,1")
    assert_holds(cube, INDICES == 3, np.array([[30, 0, 60, 7], [200, 0, 90, 5]])[:, INDICES])
    assert [band.name for band in cube.bands] == ["blue", "red"] and cube.grid.transform == GRID


def test_a_grey_palette_gives_one_band(tmp_path):
    greys = {index: (level, level, level, 255) for index, level in enumerate([90, 10, 250, 40])}
    assert_holds(load(paletted(tmp_path / "a.tif", colours=greys)), expected=np.array([[90, 10, 250, 40]])[:, INDICES])


def test_a_mask_s_palette_is_only_for_show(tmp_path):
    mask = paletted(tmp_path / "m.tif", ~CLOUD)
    assert_holds(load(layer(tmp_path / "a.tif", CUBE, "float32"), hs_mask=mask), CLOUD)


@pytest.mark.parametrize(
    ("dtype", "bands", "fill", "photometric", "is_joint"),
    [
        ("uint8", 3, 255, "RGB", True),
        ("uint8", 3, 0, "RGB", True),
        ("uint8", 4, 255, "MINISBLACK", True),
        ("uint16", 3, 65535, "RGB", True),
        ("uint8", 3, 0, "MINISBLACK", False),
        ("uint8", 3, 77, "RGB", False),
        ("uint8", 5, 255, "MINISBLACK", False),
        ("uint16", 3, 0, "RGB", False),
        ("uint16", 3, 65535, "MINISBLACK", False),
    ],
)
@pytest.mark.parametrize("is_declared", [True, False])
def test_a_photo_s_black_or_white_is_a_gap_only_in_all_channels(
    tmp_path, dtype, bands, fill, photometric, is_joint, is_declared
):
    values = np.where(CORNER, fill, np.full((bands, 6, 8), 100))
    values[:2, CLOUD] = fill
    path = layer(tmp_path / "a.tif", values, dtype, photometric=photometric, nodata=fill if is_declared else None)
    cube = load(path, "ms", ms_bands="2,1", **{} if is_declared else {"ms_nodata": fill})
    assert_holds(cube, CORNER if is_joint else CORNER | CLOUD, values[:2])
    assert cube.nodata == fill


def test_a_photo_s_mask_holds_beside_its_nodata(tmp_path):
    values = np.where(CORNER, 255, np.full((3, 6, 8), 100))
    with rasterio.open(layer(tmp_path / "a.tif", values, nodata=255), "r+") as dataset:
        dataset.write_mask(~CLOUD)
    assert_holds(load(tmp_path / "a.tif"), CORNER | CLOUD, values)
