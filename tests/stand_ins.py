"""Tiny products in the agencies' layouts. All hold CUBE, so each has the same right answer."""

import json
import zipfile

import h5py
import numpy as np
from rasterio import warp
from rasterio.transform import Affine
from support import GRID, UTM, Raster

from hsmsfuse.base.config.loading import load_config
from hsmsfuse.io.image import open_image

CUBE = (np.arange(5 * 6 * 8).reshape(5, 6, 8) + 100) / 1000
CENTRES = [450.5, 560.25, 900.0, 1400.0, 2200.75]
CLOUD = np.zeros((6, 8), bool)
CLOUD[2:4, 4:6] = True
CORNER = np.zeros((6, 8), bool)
CORNER[:2, :2] = True
LOSSLESS = {"driver": "JP2OpenJPEG", "QUALITY": 100, "REVERSIBLE": "YES"}
SENTINEL = ["B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12"]


def load(source, role="hs", **keys):
    """The cube, with its `values` and `clouded` read before it was closed. A window of it must read the same."""
    with open_image(source, load_config(keys), role) as cube:
        cube.values, cube.clouded = cube.read(cube.grid.whole), cube.clouds(cube.grid.whole)
        rows, columns = (slice(size // 2, size - size // 5) for size in cube.grid.shape)
        np.testing.assert_array_equal(cube.read((rows, columns)), cube.values[:, rows, columns])
    return cube


def assert_holds(cube, gaps=False, expected=CUBE, atol=1e-6):
    np.testing.assert_allclose(cube.values, np.where(gaps, np.nan, expected), atol=atol)


def layer(path, values, dtype="uint8", pixel=1, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    data = np.asarray(values, float)
    return Raster(data.reshape(-1, *data.shape[-2:]), GRID * Affine.scale(pixel)).write(path, dtype, **options)


def zipped(folder, path, method=zipfile.ZIP_DEFLATED):
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    with zipfile.ZipFile(path, "w", method) as archive:
        for file in files:
            archive.write(file, file.relative_to(folder.parent))
    return path


def degrees(transform=GRID, shape=(6, 8)):
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    return np.reshape(warp.transform(UTM, "EPSG:4326", *(transform * (columns, rows))), (2, *shape))


def hdf5(path, arrays, attributes=None, **options):
    """`attributes` are by the path of their array or group."""
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **(options if np.ndim(values) == 3 else {}))
        for name, own in (attributes or {}).items():
            file[name].attrs.update(own)
    return path


def dlr(folder, mission="ENMAP01-____", level="L2A", ending=""):
    """L1C has a gain and an offset for each band."""
    is_enmap, prefix = mission.startswith("ENMAP"), f"{mission}{level}-DT0001_001-"
    gains, offsets = (np.arange(1, 6) * 1e-5, np.arange(5) * -0.01) if level == "L1C" else ([1e-4] * 5, [0] * 5)
    stored = (CUBE - np.reshape(offsets, (-1, 1, 1))) / np.reshape(gains, (-1, 1, 1))
    dtype, fill = ("uint16", 0) if level == "L1C" else ("int16", -32768)
    layer(folder / f"{prefix}SPECTRAL_IMAGE{ending}.TIF", np.where(CORNER, fill, stored), dtype, interleave="band")
    tags = (
        "bandID FWHMOfBand GainOfBand OffsetOfBand"
        if is_enmap
        else "band wavelengthWidthOfBand gainOfBand offsetOfBand"
    )
    band, *keys = tags.split()
    bands = "".join(
        f"<{band}><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand>"
        + "".join(f"<{key}>{value}</{key}>" for key, value in zip(keys, values))
        + f"</{band}>"
        for centre, *values in zip(CENTRES, [6.5] * 5, gains, offsets)
    )
    (folder / f"{prefix}METADATA.XML").write_text(
        f"<level_X><base><level>{level}</level><temporalCoverage><startTime>2022-07-24T10:15:00.5Z</startTime>"
        f"</temporalCoverage></base><specific><backgroundValue>{fill}</backgroundValue><bandCharacterisation>{bands}"
        f"</bandCharacterisation></specific><product><bandStatistics><{band}/></bandStatistics></product></level_X>"
    )
    none, everywhere, top = np.zeros((6, 8)), np.ones((6, 8)), np.arange(6)[:, None] < 3
    if is_enmap:
        flags = {"CLASSES": np.where(CORNER, 3, 1), "CLOUD": CLOUD & top, "CLOUDSHADOW": CLOUD & ~top, "CIRRUS": none}
        for name, values in (flags | {"SNOW": everywhere, "HAZE": everywhere}).items():
            layer(folder / f"{prefix}QL_QUALITY_{name}{ending}.TIF", values)
    else:
        layer(folder / f"{prefix}QL_QUALITY-2.tif", [CLOUD & top, *[everywhere] * 4, none, CLOUD & ~top, everywhere])
    return folder


def sentinel2(folder, level="2A", offset=True):
    """The band with the id k holds CUBE[0] + k / 10, at 10 m or as every other pixel of that. 60 m is 20 m here."""
    granule, listed = "GRANULE/T32", []

    def image(name, values, size, dtype="uint16"):
        stem = f"{granule}/IMG_DATA/" + (f"R{size}m/T32_{name}_{size}m" if level == "2A" else f"T32_{name}")
        step = min(size // 10, 2)
        layer(folder / f"{stem}.jp2", values[::step, ::step], dtype, step, **LOSSLESS)
        listed.append(f"<IMAGE_FILE>{stem}</IMAGE_FILE>")

    spectral = offsets = ""
    for band_id, name in enumerate(SENTINEL):
        size = 10 if name in ("B02", "B03", "B04", "B08") else 60 if name in ("B01", "B09", "B10") else 20
        add = -1000 - band_id if offset else 0
        if name != "B10" or level == "1C":
            image(name, np.where(CORNER, 0, (CUBE[0] + band_id / 10) * 10_000 - add), size)
        tag = "BOA_ADD_OFFSET" if level == "2A" else "RADIO_ADD_OFFSET"
        offsets += f'<{tag} band_id="{band_id}">{add}</{tag}>' * offset
        low = 440 + 100 * band_id
        spectral += (
            f'<Spectral_Information bandId="{band_id}"><Wavelength><MIN>{low}</MIN><CENTRAL>{low + 20}</CENTRAL>'
            "</Wavelength><Spectral_Response><STEP>10</STEP><VALUES>0 1 1 1 0</VALUES></Spectral_Response>"
            "</Spectral_Information>"
        )
    if level == "2A":
        image("B02", np.ones((6, 8)), 20)
        image("AOT", np.ones((6, 8)), 10)
        image("SCL", np.where(CLOUD, 9, np.where(CORNER, 0, 4)), 20, "uint8")
    else:
        mask = np.array([CLOUD, 0 * CLOUD, ~CLOUD])[:, ::2, ::2]
        layer(folder / granule / "QI_DATA/MSK_CLASSI_B00.jp2", mask, pixel=2, **LOSSLESS)
    divisor = "BOA_QUANTIFICATION_VALUE" if level == "2A" else "QUANTIFICATION_VALUE"
    (folder / f"MTD_MSIL{level}.xml").write_text(
        '<n1:Product xmlns:n1="urn:s2"><n1:General_Info><PRODUCT_START_TIME>2022-10-05T11:54:11.024Z'
        f"</PRODUCT_START_TIME><SPACECRAFT_NAME>Sentinel-2B</SPACECRAFT_NAME><Granule>{''.join(listed)}</Granule>"
        f"<{divisor}>10000</{divisor}>{offsets}{spectral}</n1:General_Info></n1:Product>"
    )
    return folder


def landsat(folder, level="L2SP"):
    """Bands 1 to 5 hold CUBE. Level 1 has a PAN, on a grid that lies half of its pixel inside the others'."""
    prefix, is_surface = f"LC08_{level}_008059_20191201_20200825_02_T1_", level == "L2SP"
    stored = (CUBE + 0.2) / 2.75e-5 if is_surface else (CUBE / 2 + 0.1) / 2e-5  # the sun stands at 30 degrees
    files = {f"FILE_NAME_BAND_{n}": f"{prefix}{'SR_' * is_surface}B{n}.TIF" for n in range(1, 6)}
    for name, values in zip(files.values(), stored):
        layer(folder / name, np.where(CORNER, 0, values), "uint16")
    layer(folder / f"{prefix}QA_PIXEL.TIF", np.where(CORNER, 1, np.where(CLOUD, 22280, 21824)), "uint16")
    if not is_surface:
        files["FILE_NAME_BAND_8"] = f"{prefix}B8.TIF"
        pan = Raster(np.full((1, 11, 15), 9000.0), GRID * Affine.translation(0.25, 0.25) * Affine.scale(0.5))
        pan.write(folder / files["FILE_NAME_BAND_8"], "uint16")

    def rescaling(gain, offset):
        return {
            f"REFLECTANCE_{key}_BAND_{name[-1]}": at for name in files for key, at in [("MULT", gain), ("ADD", offset)]
        }

    groups = {
        "PRODUCT_CONTENTS": {"PROCESSING_LEVEL": level, "FILE_NAME_QUALITY_L1_PIXEL": f"{prefix}QA_PIXEL.TIF"} | files,
        "IMAGE_ATTRIBUTES": {
            "SPACECRAFT_ID": "LANDSAT_8",
            "DATE_ACQUIRED": "2019-12-01",
            "SCENE_CENTER_TIME": "15:13:51.8610990Z",
            "SUN_ELEVATION": 30,
        },
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": rescaling(2.75e-5, -0.2) if is_surface else {},
        "LEVEL1_PROCESSING_RECORD": {"PROCESSING_LEVEL": "L1TP", "FILE_NAME_BAND_1": "other.TIF"},
        "LEVEL1_RADIOMETRIC_RESCALING": rescaling(2e-5, -0.1),
    }
    (folder / f"{prefix}MTL.json").write_text(json.dumps({"LANDSAT_METADATA_FILE": groups}))
    forms = {"txt": ("GROUP = {0}\n{1}END_GROUP = {0}\n", '  {0} = "{1}"\n'), "xml": ("<{0}>{1}</{0}>",) * 2}
    for ending, (group, item) in forms.items():
        inner = "".join(
            group.format(name, "".join(item.format(*pair) for pair in own.items())) for name, own in groups.items()
        )
        (folder / f"{prefix}MTL.{ending}").write_text(group.format("LANDSAT_METADATA_FILE", inner))
    return folder


def prisma(path, level="L2D", located=None):
    """`located` is the transform that the cube's latitudes and longitudes follow, if it has any."""
    cubes, attributes = (
        f"HDFEOS/SWATHS/PRS_{level}_HCO",
        {"Epsg_Code": 32632, "Product_StartTime": "2022-07-24T10:15:00.1"},
    )
    arrays = {f"HDFEOS/SWATHS/PRS_{level}_PCO/Data Fields/Cube": np.full((12, 16), 13107, "uint16")}
    for part, bands, low, high in [("Vnir", [None, 2, 1, 0], 0, 0.5), ("Swir", [4, 3, None], -0.1, 0.9)]:
        stored = [
            CUBE[0] * 0 if band is None else (CUBE[band] - low) / (high - low) * 65535 * ~CORNER for band in bands
        ]
        arrays[f"{cubes}/Data Fields/{part.upper()}_Cube"] = np.rint(stored).astype("uint16").transpose(1, 0, 2)
        arrays[f"{cubes}/Data Fields/{part.upper()}_PIXEL_L2_ERR_MATRIX"] = np.full((6, len(bands), 8), 2, "uint8")
        attributes[f"List_Cw_{part}"] = np.float32([0 if band is None else CENTRES[band] for band in bands])
        attributes |= {f"List_Fwhm_{part}": [10] * len(bands), f"L2Scale{part}Min": low, f"L2Scale{part}Max": high}
    attributes |= {"L2ScalePanMin": 0, "L2ScalePanMax": 2}
    for corner, at in [("UL", (0.5, 0.5)), ("LR", (7.5, 5.5))]:
        attributes |= dict(zip((f"Product_{corner}corner_{axis}" for axis in ("easting", "northing")), GRID * at))
    if located:
        names = (f"{cubes}/Geolocation Fields/{name}" for name in ("Longitude", "Latitude"))
        arrays |= dict(zip(names, degrees(located)))
    return hdf5(path, arrays, {"/": attributes})


def emit(folder, cube=CUBE, centres=CENTRES, transform=GRID):
    longitude, latitude = degrees(transform, cube.shape[1:])
    place = {"location/lon": longitude, "location/lat": latitude}
    layers = ["Cloud flag", "Water flag", "SpecTf-Cloud Probability", "Dilated Cloud Flag"]
    mask = np.zeros((*cube.shape[1:], 4), "float32")
    mask[..., 1:3], mask[2, 4:6, 0], mask[3, 4:6, 3] = 1, 1, 1
    names = np.array(layers, h5py.string_dtype())
    hdf5(
        folder / "EMIT_L2A_MASK_002_20220724T101500_1.nc",
        place | {"mask": mask, "sensor_band_parameters/mask_bands": names},
    )
    lists = {"wavelengths": centres, "fwhm": [8.5] * len(cube), "good_wavelengths": np.arange(len(cube)) != 3}
    arrays = {f"sensor_band_parameters/{name}": np.float32(values) for name, values in lists.items()}
    arrays["reflectance"] = np.nan_to_num(cube, nan=-9999).transpose(1, 2, 0).astype("float32")
    attributes = {"reflectance": {"_FillValue": np.float32([-9999])}, "/": {"geotransform": [0, 1, 0, 0, 0, -1]}}
    return hdf5(folder / "EMIT_L2A_RFL_001_20220724T101500_1.nc", arrays | place, attributes)


def tanager(path, form="GRIDS", zone=32):
    fields = f"HDFEOS/{form}/HYP/Data Fields"
    arrays = {f"{fields}/surface_reflectance": np.where(CORNER, -9999, CUBE).astype("float32")}
    arrays[f"{fields}/beta_cloud_mask"] = CLOUD.astype("uint8")
    if form == "GRIDS":
        arrays["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            'GROUP=GRID_1\n\tGridName="HYP"\n\tXDim=8\n\tYDim=6\n\tUpperLeftPointMtrs=(700000.0,5000000.0)\n'
            f"\tLowerRightMtrs=(700080.0,4999940.0)\n\tProjection=HE5_GCTP_UTM\n\tZoneCode={zone}\n"
        )
    else:
        arrays |= dict(
            zip((f"HDFEOS/SWATHS/HYP/Geolocation Fields/{name}" for name in ("Longitude", "Latitude")), degrees())
        )
    bands = {"wavelengths": CENTRES, "fwhm": [5.5] * 5, "good_wavelengths": [1, 1, 1, 0, 1], "_FillValue": -9999}
    return hdf5(path, arrays, {f"{fields}/surface_reflectance": bands})


def neon(path):
    top = "SJER/Reflectance"
    arrays = {
        f"{top}/Reflectance_Data": np.rint(np.where(CORNER, -9999, CUBE * 10_000)).astype("int16").transpose(1, 2, 0),
        f"{top}/Metadata/Spectral_Data/Wavelength": np.float32(CENTRES),
        f"{top}/Metadata/Coordinate_System/EPSG Code": "32632",
        f"{top}/Metadata/Coordinate_System/Map_Info": "UTM,1,1,700000,5000000,10,10,32,North,WGS-84,units=Meters,0",
    }
    attributes = {
        f"{top}/Reflectance_Data": {"Scale_Factor": [10_000.0], "Data_Ignore_Value": -9999.0},
        top: {"Band_Window_1_Nanometers": [1340, 1445]},
    }
    return hdf5(path, arrays, attributes, chunks=(4, 3, 2), compression="gzip")


def stac(path, assets, **properties):
    item = {"type": "Feature", "properties": {"datetime": "2022-07-24T12:00:00+02:00"} | properties, "assets": assets}
    path.write_text(json.dumps(item))
    return path
