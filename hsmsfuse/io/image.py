"""One input image: its files described, its bands chosen, and the user's keys applied."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Band, Cube
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.masks import MaskKeys, own_overlays, user_overlays
from hsmsfuse.io.paths import Source, expand
from hsmsfuse.io.products.description import Product, Request, layers_of
from hsmsfuse.io.products.recognition import describe
from hsmsfuse.io.rasters.metadata import with_unknown_wavelengths
from hsmsfuse.io.rasters.stored import ArrayCube, check_size
from hsmsfuse.io.selection import Choice, select
from hsmsfuse.io.stack import Stack, parts_of
from hsmsfuse.io.tables.spectral import wavelengths_from_file, with_wavelengths

T = TypeVar("T")
Image = Source | np.ndarray | ArrayCube | list[ArrayCube]


@dataclass(frozen=True)
class _Keys:
    """The reading keys of one role, without its prefix."""

    bands: tuple[int, ...] | None = None
    variable: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    flags: bool = True
    mask: Path | None = None
    mask_values: tuple[int, ...] = ()
    mask_bits: tuple[int, ...] = ()
    nodata: float | None = None
    wavelengths: Path | tuple[float, ...] | None = None

    @classmethod
    def of(cls, config: Config, role: str) -> "_Keys":
        given = {key.name: getattr(config, f"{role}_{key.name}", None) for key in fields(cls)}
        given["wavelengths"] = config.wavelengths if role == "hs" else None
        for key in ("mask_values", "mask_bits"):
            if given[key] and not given["mask"]:
                raise InputError(f"{role}_{key}: it decodes {role}_mask, which is not set. Set that, or remove it.")
        return cls(**{key: value for key, value in given.items() if value is not None})


@dataclass(frozen=True)
class Described:
    """What was given for one image, each input described, before they are put together."""

    names: list[str]
    products: list[Product]
    request: Request
    keys: _Keys

    def stacked(self, members: Sequence[int] | None = None) -> Stack:
        """These inputs, or all, as the bands of one image."""
        members = range(len(self.names)) if members is None else members
        name = self.names[members[0]] + (f" (and {len(members) - 1} more)" if len(members) > 1 else "")
        return _stack(name, [self.products[member] for member in members], self.request, self.keys)

    def alone(self, member: int) -> Stack:
        """One input with its usual bands, and without masks or flags."""
        keys = _Keys(flags=False, nodata=self.keys.nodata)
        return _stack(self.names[member], [self.products[member]], self.request, keys)


@contextmanager
def open_image(source: Image, config: Config | None = None, role: str = "") -> Iterator[Cube]:
    """`role` is hs or ms, and says which keys of the config apply."""
    with open_described(source, config, role) as described:
        yield described.stacked()


@contextmanager
def open_described(source: Image, config: Config | None, role: str) -> Iterator[Described]:
    keys = _Keys.of(config or Config(), role)
    if isinstance(source, np.ndarray):
        source = ArrayCube(source, f"the {role or 'reference'} array")
    with ExitStack() as opened:
        request = Request(role, keys.variable, keys.axes, opened=opened)
        if arrays := arrays_in(source):
            names, products = [array.name for array in arrays], [Product(layers_of(array)) for array in arrays]
        else:
            names = expand(cast(Source, source))
            products = [describe(name, request) for name in names]
        if not names:
            raise InputError(f"No file was given for the {role or 'reference'} image.")
        yield Described(names, products, request, keys)


def arrays_in(source: Image) -> list[ArrayCube]:
    return [part for part in (source if isinstance(source, list) else [source]) if isinstance(part, ArrayCube)]


def _stack(name: str, products: list[Product], request: Request, keys: _Keys) -> Stack:
    warnings = [warning for product in products for warning in product.warnings]
    count = sum(len(product.layers) for product in products)
    choices, grid = select(name, products, request, keys.bands, warnings)
    check_size(name, len(choices), *grid.shape)
    bands = with_unknown_wavelengths(name, _bands(choices, keys.wavelengths, count), warnings)
    parts = parts_of(choices, keys.nodata)
    overlays = own_overlays(name, products, [choice.layer for choice in choices], grid, request, keys.flags)
    if keys.mask:
        mask, numbers = MaskKeys(keys.mask, keys.mask_values, keys.mask_bits), [choice.number for choice in choices]
        overlays += user_overlays(mask, request, grid, name, numbers, count, warnings)
    rasters = [part.raster for part in parts]
    sources: list[Product | Cube] = [*products, *rasters]
    return Stack(
        name=name,
        grid=grid,
        bands=bands,
        file_bands=count if keys.bands else len(bands),
        dtype=np.result_type(*(raster.dtype for raster in rasters)).name,
        nodata=_nodata([choice for choice in choices if choice.raster is rasters[0]], keys.nodata),
        product=next(filter(None, (product.title for product in products)), None),
        acquired=next(filter(None, (source.acquired for source in sources)), None),
        applied=_once(*(source.applied for source in sources), (overlay.flag.meaning for overlay in overlays)),
        files=_once(*(source.files for source in sources), *(overlay.raster.files for overlay in overlays)),
        warnings=_once(warnings, *(raster.warnings for raster in rasters)),
        parts=parts,
        overlays=overlays,
        is_guide=request.role == "ms",
    )


def _bands(choices: list[Choice], wavelengths: Path | tuple[float, ...] | None, count: int) -> list[Band]:
    """The key `wavelengths` has an item for each of the `count` bands, whether it is in use or not."""
    bands = [choice.band for choice in choices]
    if wavelengths is None:
        return bands
    if isinstance(wavelengths, Path):
        centres, widths = wavelengths_from_file(wavelengths, count)
    elif len(wavelengths) == count:
        centres, widths = list(wavelengths), [None] * count
    else:
        raise InputError(f"wavelengths: it lists {len(wavelengths)} bands, but the HS has {count}.")
    numbers = [choice.number for choice in choices]
    return with_wavelengths(bands, [centres[at] for at in numbers], [widths[at] for at in numbers])


def _nodata(choices: list[Choice], given: float | None) -> float | None:
    """The user's, or else the one that these bands share."""
    declared = {str(choice.fills[:1]): next(iter(choice.fills), None) for choice in choices}
    return next(iter(declared.values())) if given is None and len(declared) == 1 else given


def _once(*lists: Iterable[T]) -> list[T]:
    return list(dict.fromkeys(item for items in lists for item in items))
