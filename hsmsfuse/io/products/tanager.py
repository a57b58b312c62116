"""Tanager: HDF-EOS, as (bands, rows, columns), on a grid or as a swath. The cube's attributes describe its bands."""

from hsmsfuse.base.errors import InputError
from hsmsfuse.io.products.description import Flag, Product, Request, layers_of, time_in_name
from hsmsfuse.io.products.geolocation import eos_grid, swath_grid, unlocated
from hsmsfuse.io.rasters.containers import Container, as_numbers
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.variable import VariableCube

_FORMS = {"HDFEOS/GRIDS/HYP": "ortho", "HDFEOS/SWATHS/HYP": "basic"}
_CUBES = {"surface_reflectance": "reflectance", "toa_radiance": "radiance"}
_FLAGS = {"nodata_pixels": False, "beta_cloud_mask": True, "beta_cirrus_mask": True}  # whether each marks cloud


def describe(container: Container, request: Request) -> Product | None:
    found = [(top, name) for top in _FORMS for name in _CUBES if f"{top}/Data Fields/{name}" in container.variables]
    if not found:
        return None
    top, name = found[0]
    cube = container[f"{top}/Data Fields/{name}"]
    count, rows, columns = cube.shape
    if _FORMS[top] == "basic":
        grid = swath_grid(
            container, *(container[f"{top}/Geolocation Fields/{key}"] for key in ("Longitude", "Latitude"))
        )
    elif ortho := eos_grid(container, cube, (rows, columns)):
        grid = ortho
    else:
        raise InputError(f"{container.entry}: it lacks the StructMetadata with its grid. Copy the product again.")
    centres, widths, good = (
        as_numbers(cube.attributes.get(key)) for key in ("wavelengths", "fwhm", "good_wavelengths")
    )
    stated = claims(str(container.entry), count, centres=centres, widths=widths, good=good)
    fills = tuple(as_numbers(cube.attributes.get("_FillValue", -9999)))
    layers = layers_of(VariableCube(container, cube, (0, 1, 2), grid), stated, fills)
    product = Product(layers, f"Tanager {_FORMS[top]} {_CUBES[name]}", flags=unlocated(grid))
    product.acquired = time_in_name(container.entry.name)
    product.applied.append("its wavelengths and bad bands")
    for key, is_cloud in _FLAGS.items():
        if mask := container.variables.get(f"{top}/Data Fields/{key}"):
            product.flags.append(Flag(VariableCube(container, mask, (None, 0, 1), grid), key, is_cloud, (1,)))
    return product
