"""NEON's reflectance: HDF5, as (rows, columns, bands), in a group that is named for the site."""

from dataclasses import replace

from rasterio.crs import CRS

from hsmsfuse.io.products.description import Product, Request, layers_of, time_in_name
from hsmsfuse.io.rasters.containers import Container, as_numbers, as_text
from hsmsfuse.io.rasters.header import Header
from hsmsfuse.io.rasters.metadata import claims
from hsmsfuse.io.rasters.variable import VariableCube


def describe(container: Container, request: Request) -> Product | None:
    path = next((path for path in container.variables if path.endswith("/Reflectance/Reflectance_Data")), None)
    if path is None:
        return None
    cube, top = container[path], path.rpartition("/")[0]
    rows, columns, count = cube.shape
    code, map_info = (
        container[f"{top}/Metadata/Coordinate_System/{key}"].values() for key in ("EPSG Code", "Map_Info")
    )
    grid = Header(container.entry, {"map info": f"{{{as_text(map_info).strip('{}')}}}"}).grid((rows, columns))
    grid = replace(grid, crs=CRS.from_epsg(int(as_numbers(code)[0])))

    centres = as_numbers(container[f"{top}/Metadata/Spectral_Data/Wavelength"].values())
    widths = container.variables.get(f"{top}/Metadata/Spectral_Data/FWHM")
    attributes = {**container.groups[top], **cube.attributes}
    absorbed = [as_numbers(attributes[key]) for key in attributes if key.startswith("Band_Window_")]
    stated = claims(
        str(container.entry),
        count,
        centres=centres,
        widths=as_numbers(widths and widths.values()),
        good=[not any(low <= centre <= high for low, high in absorbed) for centre in centres],
        divisor=as_numbers(attributes["Scale_Factor"])[0],
    )
    fills = tuple(as_numbers(attributes.get("Data_Ignore_Value", -9999)))
    product = Product(layers_of(VariableCube(container, cube, (2, 0, 1), grid), stated, fills), "NEON reflectance")
    product.acquired = time_in_name(container.entry.name)
    product.applied.append("its scale, wavelengths and bad bands")
    return product
