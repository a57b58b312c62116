"""Which of the products' bands are in use, what is known of each, and the one grid that they are delivered on."""

from dataclasses import dataclass, replace
from pathlib import Path

from hsmsfuse.base.cube import Band, Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.placement import Placement
from hsmsfuse.io.products.description import Layer, Product, Request
from hsmsfuse.io.rasters.metadata import as_band, settle
from hsmsfuse.io.rasters.stored import StoredCube


@dataclass(frozen=True)
class Choice:
    """A band in use."""

    number: int  # among all the products' layers, from 0
    layer: Layer
    raster: StoredCube
    placement: Placement
    band: Band
    fills: tuple[float, ...]  # its nodata value first


def select(
    name: str, products: list[Product], request: Request, wanted: tuple[int, ...] | None, warnings: list[str]
) -> tuple[list[Choice], Grid]:
    """`wanted` is the key `hs_bands` or `ms_bands`."""
    numbered = _in_use(name, products, wanted, request.role, warnings)
    layers = list(numbered.values())
    rasters = [request.open(layer.raster) for layer in layers if layer.raster]
    grid, placements = _finest(rasters, mixed=request.role == "ms" or len(products) == 1)
    by_band = [[*layer.claims, *raster.claims[layer.index]] for layer, raster in zip(layers, rasters)]
    choices = []
    for number, layer, raster, claim in zip(numbered, layers, rasters, settle(name, by_band, warnings)):
        placement = placements[id(raster)]
        band = replace(
            as_band(claim),
            name=claim.name or (Path(raster.name).stem if len(raster.bands) == 1 else ""),
            native=None if placement.is_same else replace(raster.grid, crs=grid.crs),
        )
        fills = layer.fills if claim.fill is None else (claim.fill, *layer.fills)
        choices.append(Choice(number, layer, raster, placement, band, fills))
    return choices, grid


def _in_use(
    name: str, products: list[Product], wanted: tuple[int, ...] | None, role: str, warnings: list[str]
) -> dict[int, Layer]:
    """By their indices among the layers of all the products."""
    layers: list[Layer] = []
    numbers: list[int] = []
    for product in products:
        default = range(len(product.layers)) if product.default is None else product.default
        numbers += [len(layers) + index for index in default]
        layers += product.layers
    if wanted and max(wanted) > len(layers):
        raise InputError(f"{role}_bands: there is no band {max(wanted)}; {name} has {len(layers)}.")
    numbers = [number - 1 for number in wanted] if wanted else numbers
    if not numbers:
        raise InputError(f"{name}: it has no band that can be fused. Check the product.")
    missing = [layers[number].claims[0].name or str(number + 1) for number in numbers if layers[number].raster is None]
    problem = f"{name}: the files of its bands {', '.join(list(dict.fromkeys(missing))[:13])} are missing"
    if missing and (wanted or len(missing) == len(numbers)):
        raise InputError(f"{problem}. Copy the whole product.")
    if missing:
        warnings.append(f"{problem}, so those are left out.")
    return {number: layers[number] for number in numbers if layers[number].raster is not None}


def _finest(rasters: list[StoredCube], mixed: bool) -> tuple[Grid, dict[int, Placement]]:
    """The first grid with the smallest pixels, and how each raster lies on it. Unless `mixed`, all must share it."""
    distinct = {id(raster): raster for raster in rasters}
    mixed = mixed and all(raster.grid.transform for raster in rasters)
    finest = rasters[0]
    for raster in distinct.values() if mixed else []:
        if (placement := Placement.of(finest.grid, raster.grid)) and placement.is_coarser:
            finest = raster
    placements = {}
    for key, raster in distinct.items():
        placement = Placement.of(raster.grid, finest.grid)
        if not placement or not (placement.is_same or (mixed and placement.is_coarser and placement.overlaps)):
            nor = ", nor on a coarser one over it in the same CRS" if mixed else ""
            raise InputError(f"{raster.name} is not on the grid of {finest.name}{nor}. Resample it, or leave it out.")
        placements[key] = placement
    return finest.grid, placements
