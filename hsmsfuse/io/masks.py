"""Flags laid over an image: a product's own, and the raster that `hs_mask` or `ms_mask` names."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsmsfuse.base.cube import Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.placement import Placement
from hsmsfuse.io.products.codes import UDM2, Code, code_named
from hsmsfuse.io.products.description import Flag, Layer, Product, Request, key_of
from hsmsfuse.io.products.recognition import describe
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.opening import is_container
from hsmsfuse.io.rasters.palette import PaletteCube
from hsmsfuse.io.rasters.stored import StoredCube, physical

_GLANCE, _GLANCES = 256, 4  # a mask is judged on up to 4 x 4 squares of this side


@dataclass(frozen=True)
class MaskKeys:
    file: Path
    values: tuple[int, ...] = ()
    bits: tuple[int, ...] = ()


@dataclass(frozen=True)
class Overlay:
    """A flag, with its raster open and placed."""

    flag: Flag
    raster: StoredCube
    placement: Placement
    bands: list[int]  # of the raster
    targets: list[int] | None = None  # for each of those, the one band of the image that it flags; None for all
    plain_fills: tuple[float | None, ...] | None = None  # given for a plain mask, where zero or nodata is the flag

    def read(self, window: Window) -> np.ndarray:
        """As (rows, columns), or with a layer for each of the `targets`."""
        stored, gaps = self.raster.read_stored(self.placement.source(window), self.bands)
        flag = self.flag
        if self.plain_fills is not None:
            bands = [self.raster.bands[band] for band in self.bands]
            raised = np.nan_to_num(physical(stored, gaps, bands, [self.plain_fills] * len(bands))) == 0
        else:
            raised = np.zeros(stored.shape, bool) if flag.values or flag.bits else stored != 0
            for value in flag.values:
                raised |= stored == value
            if flag.bits:
                codes = np.nan_to_num(stored, posinf=0, neginf=0).astype(np.int64)
                raised |= codes & sum(1 << bit for bit in set(flag.bits)) != 0
        if self.targets is None:
            raised = raised.all(0) if flag.in_every_band else raised.any(0)
        return self.placement.flagged(raised, window)

    def blank(self, values: np.ndarray, window: Window) -> None:
        """Make gaps of the flagged pixels in the image's (bands, rows, columns)."""
        flagged = self.read(window)
        if not flagged.any():
            return
        for band, gaps in [(slice(None), flagged)] if self.targets is None else zip(self.targets, flagged):
            np.copyto(values[band], np.nan, where=gaps)


def overlay(flag: Flag, raster: StoredCube, grid: Grid, image: str) -> Overlay:
    placement = Placement.of(raster.grid, grid)
    if placement is None or not placement.covers:
        raise InputError(
            f"{raster.name} is not on the grid of {image}, nor does it cover it with pixels of another size. "
            "Resample it, or leave it out."
        )
    bands = list(range(len(raster.bands)) if flag.bands is None else flag.bands)
    if max(bands) >= len(raster.bands):
        raise InputError(f"{raster.name}: it has {len(raster.bands)} bands, too few for the {flag.meaning}.")
    return Overlay(flag, raster, placement, bands)


def own_overlays(
    image: str, products: list[Product], layers: list[Layer], grid: Grid, request: Request, wanted: bool
) -> list[Overlay]:
    """Each of the products' flags once, and the defects of the `layers` in use. `wanted` is the key for flags."""

    def placed(flag: Flag) -> Overlay:
        try:
            return overlay(flag, request.open(flag.raster), grid, image)
        except InputError as error:
            raise InputError(f"{error} To go without its flags, set {request.role or 'hs'}_flags: off.") from None

    flags = [flag for product in products for flag in product.flags] + [flag for own in layers for flag in own.flags]
    distinct = {(key_of(flag.raster), flag.meaning): flag for flag in flags if wanted or flag.is_nodata}
    overlays = [placed(flag) for flag in distinct.values()]
    defects = {place: layer.defects for place, layer in enumerate(layers) if layer.defects and wanted}
    for flag in {id(flag): flag for flag in defects.values()}.values():
        places = [place for place, own in defects.items() if own is flag]
        overlays.append(replace(placed(flag), bands=[layers[place].index for place in places], targets=places))
    return overlays


def user_overlays(
    keys: MaskKeys, request: Request, grid: Grid, image: str, numbers: list[int], count: int, warnings: list[str]
) -> list[Overlay]:
    """`numbers` are the indices of the bands in use, among the `count` of the image."""
    entry, key = Entry(keys.file), f"{request.role}_mask"
    if is_container(entry):
        from hsmsfuse.io.products.emit import mask_flags

        if flags := mask_flags(entry, request):
            return [overlay(flag, request.open(flag.raster), grid, image) for flag in flags]
    layer = describe(str(keys.file), replace(request, role="", variables=(), axes=())).layers[0]
    if layer.raster is None:
        raise InputError(f"{key}: {keys.file} holds no mask. Name the raster itself.")
    raster = request.open(layer.raster)
    raster = raster.indices if isinstance(raster, PaletteCube) else raster  # a mask's palette is only for show
    plain = overlay(Flag(raster, f"the mask {keys.file.name}"), raster, grid, image)
    glance = _glance(plain)
    code = _code_of(keys.file, raster, glance)
    if code or keys.values or keys.bits:
        overlays = [overlay(flag, raster, grid, image) for flag in _flags(keys, code, raster)]
    else:
        overlays = [replace(plain, plain_fills=(raster.nodata, *layer.fills))]
        warnings += _doubts(overlays[0], glance, key)
    if len(raster.bands) == count > 1 and not (code and code.bands):  # a layer for each band
        return [replace(own, bands=numbers, targets=list(range(len(numbers)))) for own in overlays]
    return overlays


def _code_of(file: Path, raster: StoredCube, values: np.ndarray) -> Code | None:
    """The agency's code that the names of the file or its bands point to, unless its content is something else."""
    names = [band.name.lower() for band in raster.bands]
    code = UDM2 if names[:3] == ["clear", "snow", "shadow"] else code_named(file.stem) or code_named(names[0])
    if code is None or (code is UDM2 and len(names) != 8):
        return None
    return None if np.isin(values, code.not_if_only).all() else code


def _flags(keys: MaskKeys, code: Code | None, raster: StoredCube) -> list[Flag]:
    """Listed values or bits mark gaps. In an agency's file, they take the place of its codes for cloud."""
    own = code.flags(raster) if code else []
    if not (keys.values or keys.bits):
        return own
    listed = " and ".join(
        f"{what} {list(codes)}" for what, codes in [("values", keys.values), ("bits", keys.bits)] if codes
    )
    is_cloud = bool(code and code.clouds)
    kept = [flag for flag in own if is_cloud and not flag.is_cloud]
    bands = code.bands if code and code is not UDM2 else (0,)  # whose first band, "clear", sums up the others
    return [*kept, Flag(raster, f"{listed} of {keys.file.name}", is_cloud, keys.values, keys.bits, bands)]


def _squares(shape: tuple[int, int]) -> list[Window]:
    stretches = []
    for size in shape:
        count = min(-(-size // _GLANCE), _GLANCES)
        starts = [(2 * index + 1) * size // (2 * count) - min(_GLANCE, size // count) // 2 for index in range(count)]
        stretches.append([slice(start, start + min(_GLANCE, size // count)) for start in starts])
    return [(rows, columns) for rows in stretches[0] for columns in stretches[1]]


def _glance(mask: Overlay) -> np.ndarray:
    """The stored values that occur in an even sample of it."""
    areas = map(mask.placement.source, _squares(mask.placement.shape))
    return np.unique(np.concatenate([np.unique(mask.raster.read_stored(area, [0])[0]) for area in areas]))


def _doubts(mask: Overlay, values: np.ndarray, key: str) -> list[str]:
    share = float(np.mean([mask.read(square).mean() for square in _squares(mask.placement.shape)]))
    advice = f"In a plain mask 0 marks a gap. If other values mark the gaps, list them in {key}_values or {key}_bits."
    if share > 0.5:
        return [f"{mask.raster.name}: it hides {share:.0%} of the image, so it may be inverted. {advice}"]
    if share == 0 and len(values) > 1:
        return [f"{mask.raster.name}: it holds several values, but seems to hide nothing. {advice}"]
    return []
