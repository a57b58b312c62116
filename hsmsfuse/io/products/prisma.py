"""PRISMA L2D: one HDF5 file with two cubes as (rows, bands, columns), and a PAN image."""

import re
from dataclasses import replace

import numpy as np
from rasterio import warp
from rasterio.crs import CRS
from rasterio.transform import Affine

from hsmsfuse.base.cube import Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import to_time
from hsmsfuse.io.products.description import Flag, Layer, Product, Request, layers_of, refuse_level, time_in_name
from hsmsfuse.io.rasters.containers import Container, as_numbers, as_text
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.variable import VariableCube

_CUBES, _PAN = "HDFEOS/SWATHS/PRS_L2D_HCO", "HDFEOS/SWATHS/PRS_L2D_PCO"
_AXES = 1, 0, 2
_INVALID = 1  # in an error matrix; its other codes mark values that were clipped


def describe(container: Container, request: Request) -> Product | None:
    """Its PAN as the MS, and otherwise its cube."""
    levels = {found[1] for path in container.groups if (found := re.match(r"HDFEOS/SWATHS/PRS_(L\w+?)_", path))}
    if not levels:
        return None
    if "L2D" not in levels:
        raise refuse_level(container.entry, f"PRISMA {min(levels)}", "it is not orthorectified", "L2D")
    product = _pan(container) if request.role == "ms" else _cube(container)
    start = as_text(container.groups[""].get("Product_StartTime"))
    product.acquired = to_time(start) or time_in_name(container.entry.name)
    return product


def _cube(container: Container) -> Product:
    rows, _, columns = container[f"{_CUBES}/Data Fields/VNIR_Cube"].shape
    product = Product([], "PRISMA L2D", applied=["its scale and wavelengths"])
    grid = _grid(container, _CUBES, (rows, columns), product.warnings)
    for detector in ("Vnir", "Swir"):
        fields = f"{_CUBES}/Data Fields/{detector.upper()}"
        raster = VariableCube(container, container[f"{fields}_Cube"], _AXES, grid)
        centres, widths = (_attribute(container, f"List_{key}_{detector}") for key in ("Cw", "Fwhm"))
        gains, offsets = ([value] * len(centres) for value in _scaling(container, detector))
        stated = claims(
            str(container.entry), len(centres), centres=centres, widths=widths, gains=gains, offsets=offsets
        )
        layers = [layer for layer in layers_of(raster, stated) if centres[layer.index] > 0]  # the other slots are empty
        # A zero in one band is a reflectance that came out negative.
        used = tuple(layer.index for layer in layers)
        zeros = Flag(raster, "zero in every band", values=(0,), bands=used, in_every_band=True, is_nodata=True)
        layers = [replace(layer, flags=(zeros,)) for layer in layers]
        if errors := container.variables.get(f"{fields}_PIXEL_L2_ERR_MATRIX"):
            invalid = Flag(VariableCube(container, errors, _AXES, grid), "invalid in ERR_MATRIX", values=(_INVALID,))
            layers = [replace(layer, defects=invalid) for layer in layers]
        product.layers += layers
    product.layers.sort(key=lambda layer: layer.claims[0].wavelength or 0)
    return product


def _pan(container: Container) -> Product:
    image = container[f"{_PAN}/Data Fields/Cube"]
    rows, columns = image.shape
    product = Product([], "PRISMA L2D PAN", applied=["its scale"])
    raster = VariableCube(container, image, (None, 0, 1), _grid(container, _PAN, (rows, columns), product.warnings))
    gain, offset = _scaling(container, "Pan")
    stated = claims(str(container.entry), 1, names=["PAN"], gains=[gain], offsets=[offset])
    product.layers.append(Layer(raster, 0, tuple(stated), (0.0,)))
    return product


def _attribute(container: Container, key: str) -> list[float]:
    values = as_numbers(container.groups[""].get(key))
    if not values:
        raise InputError(f"{container.entry}: it lacks the attribute {key}. Check that it is the whole product.")
    return values


def _scaling(container: Container, part: str) -> tuple[float, float]:
    low, high = (_attribute(container, f"L2Scale{part}{end}")[0] for end in ("Min", "Max"))
    return (high - low) / 65535, low


def _grid(container: Container, swath: str, shape: tuple[int, int], warnings: list[str]) -> Grid:
    """By the image's own latitudes and longitudes, or else by the corners, taken as centres of the cube's pixels."""
    crs = CRS.from_epsg(int(_attribute(container, "Epsg_Code")[0]))
    left, top, right, bottom = (
        _attribute(container, f"Product_{corner}corner_{axis}")[0]
        for corner in ("UL", "LR")
        for axis in ("easting", "northing")
    )
    rows, _, columns = container[f"{_CUBES}/Data Fields/VNIR_Cube"].shape
    width, height = (right - left) / (columns - 1), (bottom - top) / (rows - 1)
    cube = Affine(width, 0, left - width / 2, 0, height, top - height / 2)
    by_corners = cube * Affine.scale(columns / shape[1], rows / shape[0])
    if f"{swath}/Geolocation Fields/Latitude" not in container.variables:
        return Grid(shape, by_corners, crs)
    located = _fitted_transform(container, swath, shape, crs)
    if located is None:
        warnings.append(f"{container.entry}: its latitudes and longitudes lie on no grid, so its corners place it.")
    ends = np.array([0, shape[1]]), np.array([0, shape[0]])
    if located is None or np.abs(np.subtract(~by_corners * located * ends, ends)).max() < 0.1:
        return Grid(shape, by_corners, crs)  # the same grid, without the rounding of float32 degrees
    return Grid(shape, located, crs)


def _fitted_transform(container: Container, swath: str, shape: tuple[int, int], crs: CRS) -> Affine | None:
    """The north-up grid through a lattice of the pixels' positions; None if they lie on no such grid."""
    lattice = tuple(slice(0, size, max(size // 24, 1)) for size in shape)
    arrays = [container[f"{swath}/Geolocation Fields/{name}"] for name in ("Longitude", "Latitude")]
    if any(array.shape != shape for array in arrays):
        return None
    longitude, latitude = (array.read(lattice).astype(float) for array in arrays)
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360) & ((latitude != 0) | (longitude != 0))
    row, column = (index[known] + 0.5 for index in np.mgrid[lattice])
    if min(len(set(row)), len(set(column))) < 2:
        return None
    terms = []
    for index, coordinate in zip((column, row), warp.transform("EPSG:4326", crs, longitude[known], latitude[known])):
        step = round(float(np.polyfit(index, coordinate, 1)[0]), 3)
        origins = coordinate - step * index
        if not np.ptp(origins) < abs(step):
            return None
        terms += [step, round(float(origins.mean()), 1)]
    return Affine(terms[0], 0, terms[1], 0, terms[2], terms[3])
