"""What a VRT's bands inherit from the bands that they show.

GDAL copies into a VRT only what it understands of the sources, and `gdalbuildvrt` not even their wavelengths.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from hsmsfuse.base.config.reading import AXES
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.products.description import Product, Request
from hsmsfuse.io.rasters.metadata import Claim, settle
from hsmsfuse.io.rasters.names import real_files, subdataset_file
from hsmsfuse.io.rasters.palette import PaletteCube
from hsmsfuse.io.rasters.stored import StoredCube, open_dataset


@dataclass(frozen=True)
class _Source:
    """A raster behind a VRT, as it would be read by itself."""

    claims: list[Claim]  # one for each band
    product: Product
    is_paletted: bool = False


class Inheritance:
    def __init__(self, describe: Callable[[str, Request], Product]) -> None:
        self._describe = describe
        self._sources: dict[str, _Source | None] = {}

    def completed(self, product: Product) -> Product:
        """The product, with each VRT among its rasters given its sources' claims after its own."""
        rasters = {id(own.raster): own.raster for own in product.layers if isinstance(own.raster, StoredCube)}
        for raster in rasters.values():
            if raster.sources:
                self._inherit(raster, product)
        return product

    def _inherit(self, vrt: StoredCube, product: Product) -> None:
        for stated, shown in zip(vrt.claims, vrt.sources):
            source = shown and self._source(shown.name)
            if not (shown and source and 0 <= shown.index < len(source.claims)):
                continue
            if source.is_paletted and shown.is_unchanged:
                product.warnings.append(
                    f"{vrt.name}: it leaves out the palette of {shown.name}, so its values only number the colours. "
                    "Name that file itself, or use gdal_translate -expand."
                )
            elif source.product.flags:
                product.warnings.append(f"{vrt.name}: the flags of its {source.product.title} sources are not applied.")
            [own], claim = settle(vrt.name, [stated], []), source.claims[shown.index]
            # The VRT's maker may have changed anything on purpose, so what it states is no contradiction.
            dropped = [key for key in ("wavelength", "good", "scaling", "fill") if getattr(own, key) is not None]
            dropped += [] if shown.is_unchanged else ["scaling", "fill", "unit"]
            silent: dict[str, Any] = dict.fromkeys(dropped)
            stated.append(replace(claim, **silent))
            product.files += source.product.files

    def _source(self, name: str) -> _Source | None:
        """None for one that is elsewhere or that only GDAL can read, and for a VRT that leads back to itself."""
        if name not in self._sources and real_files(name):
            self._sources[name] = None
            with ExitStack() as opened:
                try:
                    self._sources[name] = self._read(name, Request("", usual_axes=AXES, opened=opened))
                except InputError:
                    return None
        return self._sources.get(name)

    def _read(self, name: str, request: Request) -> _Source | None:
        product = self.completed(self._describe(name, request))
        layers = [(layer, request.open(layer.raster)) for layer in product.layers if layer.raster]
        if any(isinstance(raster, PaletteCube) for _, raster in layers):
            return _Source([Claim(name)], product, is_paletted=True)
        if subdataset_file(name) or product.title:  # GDAL may take other axes or arrays for the bands than we do
            with open_dataset(name) as dataset:
                if dataset.count != len(layers):
                    return None
        by_band = [
            [*layer.claims, *raster.claims[layer.index], *(Claim(name, fill=fill) for fill in layer.fills)]
            for layer, raster in layers
        ]
        return _Source(settle(name, by_band, []), product)
