"""Products in the forms in which they arrive, and the masks that come with them."""

import tarfile

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from scipy.io import netcdf_file
from stand_ins import (
    CENTRES,
    CLOUD,
    CORNER,
    CUBE,
    assert_holds,
    degrees,
    dlr,
    emit,
    hdf5,
    landsat,
    layer,
    load,
    sentinel2,
    stac,
    zipped,
)
from support import GRID

from hsmsfuse import InputError
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.tables.srf import srf_weights

LONG = "S2A_MSIL2A_20221005T115411_N0400_R023_T29UNU_20221005T164454_and_a_little_more.SAFE"


def assert_same(cube, other):
    np.testing.assert_array_equal(cube.values, other.values)
    np.testing.assert_array_equal(cube.clouded, other.clouded)
    assert (cube.bands, cube.grid, cube.warnings) == (other.bands, other.grid, other.warnings)


def tarred(source, path, mode="w", name=None):
    with tarfile.open(path, mode, format=tarfile.PAX_FORMAT) as archive:
        archive.add(source, name or source.name)
    return path


@pytest.mark.parametrize(("level", "ending"), [("2A", ".tif"), ("1C", ".TIFF")])
def test_a_safe_of_geotiffs(tmp_path, level, ending):
    safe = sentinel2(tmp_path / "a.SAFE", level)
    original = load(safe, "ms")
    for image in list(safe.rglob("*.jp2")):
        rasterio.shutil.copy(image, image.with_suffix(ending), driver="GTiff")
        image.unlink()
    assert_same(load(safe, "ms"), original)
    assert_holds(load(next(safe.rglob(f"*_B03*{ending}")), "ms"), CORNER, CUBE[:1] + 0.2)


def test_pax_tars_with_long_names(tmp_path):
    safe = sentinel2(tmp_path / LONG)
    original = load(safe, "ms")
    for name, mode in [("a.tar", "w"), ("b.tar.gz", "w:gz")]:
        cube = load(tarred(safe, tmp_path / name, mode), "ms")
        assert_same(cube, original)
        assert cube.files == [tmp_path / name]


def test_a_pax_tar_keeps_sidecars_and_may_be_rewritten_or_misnamed(tmp_path):
    for scale, mode in [(1, "w"), (2, "w"), (3, "w:gz")]:
        path = layer(tmp_path / "in/é.bil", scale * CUBE, "float32", driver="EHdr")
        archive = tarred(path.parent, tmp_path / "a.tar", mode)
        cube = load(f"/vsitar/{archive}/in/é.bil")
        assert_holds(cube, expected=scale * CUBE)
        assert cube.grid.transform == GRID


def test_an_enmap_order_at_each_stage_of_unpacking(tmp_path):
    deep = tmp_path / "order/dims_op/ENMAP.HSI.L2A" / LONG
    deep.mkdir(parents=True)
    zipped(dlr(tmp_path / "product"), deep / "ENMAP01-____L2A.ZIP")
    (tmp_path / "order/dims_op/readme.html").touch()
    (tmp_path / "download").mkdir()
    tarred(tmp_path / "order/dims_op", tmp_path / "download/order.tar.gz", "w:gz")
    for source in ("download", "order"):
        assert_holds(load(tmp_path / source), CORNER | CLOUD)
    (deep / "ENMAP01-____L2A.ZIP").unlink()
    (tmp_path / "product").rename(deep / "product")
    assert_holds(load(tmp_path / "order"), CORNER | CLOUD)


def test_the_agencies_other_endings(tmp_path):
    for ending in ("GEOTIFF", "JPEG2000"):
        folder = dlr(tmp_path / ending)
        for flags in list(folder.glob("*QL_*.TIF")):
            rasterio.shutil.copy(flags, flags.with_suffix(".BSQ"), driver="ENVI")
            flags.unlink()
        image = next(folder.glob("*IMAGE.TIF"))
        for source in (folder, image.rename(image.with_suffix(f".{ending}"))):
            assert_holds(load(source), CORNER | CLOUD)
    for image in list(landsat(tmp_path / "landsat").glob("*.TIF")):
        image.rename(image.with_suffix(".tiff"))
    assert_holds(load(tmp_path / "landsat"), CORNER | CLOUD, atol=2e-5)


def hls(folder, kind, dtype="int16", scale=10_000):
    """Band k holds CUBE[0] + k / 100. Its Fmask has aerosol and water everywhere, and each kind of cloud once."""
    granule = f"HLS.{kind}.T32TQR.2022205T101611.v2.0"
    numbers = [*range(1, 13), "8A"] if kind == "S30" else [*range(1, 8), 9, 10, 11]
    for number in numbers:
        values = (CUBE[0] + (13 if number == "8A" else number) / 100) * scale
        layer(folder / f"{granule}.B{number:0>2}.tif", np.where(CORNER, -9999, values), dtype)
    flags = np.where(CORNER, 255, 0b11110001)
    flags[CLOUD] += [2, 4, 8, 2]
    return layer(folder / f"{granule}.Fmask.tif", flags, nodata=255)


@pytest.mark.parametrize(
    ("kind", "numbers", "centres"),
    [
        ("S30", [2, 3, 4, 5, 6, 7, 8, 13, 11, 12], [482, 561, 655, 704, 740, 783, 833, 865, 1609, 2201]),
        ("L30", [1, 2, 3, 4, 5, 6, 7], [443, 482, 561, 655, 865, 1609, 2201]),
    ],
)
def test_hls_opens_as_a_product(tmp_path, kind, numbers, centres):
    folder = hls(tmp_path / "granule", kind).parent
    for source in (folder, zipped(folder, tmp_path / "a.zip")):
        cube = load(source, "ms")
        assert_holds(cube, CORNER, CUBE[0] + np.reshape(numbers, (-1, 1, 1)) / 100)
        np.testing.assert_array_equal(cube.clouded & ~CORNER, CLOUD)
        assert cube.wavelengths == pytest.approx(centres, abs=1) and not cube.warnings
        assert (cube.product, cube.acquired) == (f"HLS {kind}", "2022-07-24T10:16:11Z")
    assert_holds(load(f"{folder}/*.B0[24].tif"), CORNER | CLOUD, CUBE[0] + [[[0.02]], [[0.04]]])


def test_hls_that_was_converted_or_has_lost_its_flags(tmp_path):
    hls(tmp_path, "L30", "float32", 1).unlink()
    cube = load(tmp_path, "ms", ms_bands="9")
    assert_holds(cube, CORNER, CUBE[:1] + 0.09)
    assert "no Fmask" in cube.warnings[0] and load(next(tmp_path.glob("*B10.tif"))).product is None


def test_fmask_as_a_mask_and_in_a_stac_item(tmp_path):
    flags, image = hls(tmp_path / "in", "L30"), layer(tmp_path / "a.tif", CUBE, "float32")
    item = stac(tmp_path / "a.json", {"cube": {"href": "a.tif"}, "qa": {"href": f"in/{flags.name}"}})
    assert_holds(load(item), CORNER | CLOUD)
    assert_holds(load(image, hs_mask=flags), CORNER | CLOUD)
    assert_holds(load(image, hs_mask=flags.rename(tmp_path / "my_fmask.tif")), CORNER | CLOUD)
    assert_holds(load(image, hs_mask=layer(flags, 2 * CLOUD)), CLOUD)
    classes = layer(tmp_path / "my_fmask.tif", np.where(CLOUD, 4, 2))  # another program's, so no bits
    assert "seems to hide nothing" in load(image, hs_mask=classes).warnings[0]


@pytest.mark.parametrize("name", ["x_3B_udm2.tif", "x_3B_udm2_clip.tif", "renamed.tif"])
def test_udm2_has_eight_layers_whatever_the_image_has(tmp_path, name):
    layers = np.zeros((8, 6, 8))
    layers[0], layers[1, 5], layers[3, 4], layers[6], layers[7] = ~(CLOUD | CORNER), 1, 1, 95, CORNER + 4
    layers[2, 2, 4], layers[4, 2, 5], layers[5, 3, 4:6] = 1, 1, 1
    with rasterio.open(layer(tmp_path / name, layers), "r+") as mask:
        mask.descriptions = ["clear", "snow", "shadow", *"abcde"] if name == "renamed.tif" else [""] * 8
    values = np.r_[CUBE, CUBE[:3]]
    image = layer(tmp_path / "a.tif", values, "float32")
    for keys in ({}, {"ms_mask_values": [0]}):
        cube = load(image, "ms", ms_mask=tmp_path / name, **keys)
        assert_holds(cube, CORNER, values)
        np.testing.assert_array_equal(cube.clouded & ~CORNER, CLOUD)


def test_planet_s_older_mask_and_one_layer_of_the_newer(tmp_path):
    image = layer(tmp_path / "a.tif", CUBE, "float32")
    assert_holds(load(image, hs_mask=layer(tmp_path / "x_DN_udm.tif", CORNER + 2 * CLOUD)), CORNER | CLOUD)
    assert_holds(load(image, hs_mask=layer(tmp_path / "x_udm2_clear.tif", ~CLOUD)), CLOUD)


def test_sentinel_2c_takes_its_safe_s_curves_or_says_how_to_give_them(tmp_path):
    safe, config = sentinel2(tmp_path / "a.SAFE"), load_config({"srf": "Sentinel-2C"})
    hs = load(np.ones((40, 2, 2)), wavelengths=list(range(400, 2000, 40)))
    with pytest.raises(InputError, match="ESA's workbook.*srf_bands: .S2C_B2"):
        srf_weights(config, hs, load(safe, "ms"), np.arange(40), np.arange(2), [])
    (safe / "MTD_MSIL2A.xml").write_text((safe / "MTD_MSIL2A.xml").read_text().replace("-2B", "-2C"))
    weights = srf_weights(config, hs, load(safe, "ms"), np.arange(40), np.arange(2), [])
    assert weights.matrix @ hs.wavelengths == pytest.approx([560, 660])


def by_band(path, names, attributes=({},) * 5, others=(), lists=None):
    """CUBE's bands under `names`, written in reverse."""
    with netcdf_file(path, "w") as file:
        for axis, size in [("y", 6), ("x", 8), ("n", 5)]:
            file.createDimension(axis, size)
        for name, values, own in [*reversed(list(zip(names, CUBE, attributes))), *others]:
            variable = file.createVariable(name, "f4", ("y", "x"))
            variable[:], variable._attributes = values, own
        for name, values in (lists or {}).items():
            file.createVariable(name, "f8", ("n",))[:] = values
    return path


@pytest.mark.parametrize(
    ("names", "options", "centres"),
    [
        (["B2", "B8", "B8A", "B9", "B11"], {}, None),
        (["band_1", "band_2", "band_3", "band_4", "band_10"], {"lists": {"wavelength": CENTRES}}, CENTRES),
        (["blue", "green", "red", "nir", "swir16"], {}, None),
        ([f"Rrs_{centre}" for centre in (443, 560, 865, 1610, 2200)], {}, [443, 560, 865, 1610, 2200]),
        (list("edcba"), {"attributes": [{"wavelength": at, "wavelength_unit": "nm"} for at in CENTRES]}, CENTRES),
    ],
)
def test_a_netcdf_with_a_variable_for_each_band(tmp_path, names, options, centres):
    others = [(name, 0 * CLOUD, {}) for name in ("sun_zenith", "view_zenith_B2", "view_zenith_B8", "aot_1", "aot_2")]
    cube = load(by_band(tmp_path / "a.nc", names, others=[*others, ("SCL", np.where(CLOUD, 9, 4), {})], **options))
    assert_holds(cube, CLOUD)
    assert [band.name for band in cube.bands] == names and not cube.warnings
    assert [band.wavelength for band in cube.bands] == (centres or [None] * 5)


def test_two_sets_of_band_variables_are_chosen_among_by_a_pattern(tmp_path):
    names = [f"rhos_{centre}" for centre in (443, 560, 865, 1610, 2200)]
    path = by_band(tmp_path / "a.nc", names, others=[(name.replace("s_", "t_"), 0 * CLOUD, {}) for name in names])
    with pytest.raises(InputError, match=r"hs_variable, such as rho[st]_\* or rho[st]_\*"):
        load(path)
    assert_holds(load(path, hs_variable="rhos_*"))


@pytest.mark.parametrize("has_latitudes", [True, False])
def test_a_copy_of_an_emit_swath_is_never_placed_by_its_geotransform(tmp_path, has_latitudes):
    arrays = {"reflectance": CUBE.transpose(1, 2, 0)} | (dict(zip(("lon", "lat"), degrees())) if has_latitudes else {})
    path = hdf5(tmp_path / "a.nc", arrays, {"/": {"geotransform": [9, 1e-3, 0, 45, 0, -1e-3], "crs": "EPSG:4326"}})
    with h5py.File(path, "r+") as file:
        for axis, label in zip(file["reflectance"].dims, ("downtrack", "crosstrack", "bands")):
            axis.label = label
    if has_latitudes:
        assert load(path).grid.transform is None
        np.testing.assert_array_equal(load(path).grid.swath.latitude, degrees()[1])
    else:
        with pytest.raises(InputError, match="is a swath, and its latitudes and longitudes are missing"):
            load(path)


def test_emit_s_masks_are_paired_by_time(tmp_path):
    cube = emit(tmp_path).rename(tmp_path / "EMIT_L2A_RFL_002_20220724T101500.nc")
    for name in ("001_20220724T101500_1", "003_20220724T101512"):
        (tmp_path / f"EMIT_L2A_MASK_{name}.nc").touch()
    assert_holds(load(cube), CLOUD)
