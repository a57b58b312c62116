"""An ENVI image, its header, and its statistics where GDAL looks for them."""

import os
import re
import textwrap
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import rasterio
from rasterio.io import DatasetWriter
from rasterio.windows import Window as GdalWindow

from hsmsfuse.base.cube import Band, Window
from hsmsfuse.base.progress import Parts
from hsmsfuse.io.output.description import SOFTWARE, Description, profile
from hsmsfuse.io.output.statistics import Statistics
from hsmsfuse.io.rasters.gdal import GDAL_LOCK

_SAFE = str.maketrans({"{": "(", "}": ")", "=": "-"})  # ENVI has no way to quote these


class Envi:
    def __init__(
        self, path: Path, header: Path, description: Description, options: Mapping[str, str], workers: int
    ) -> None:
        grid, encoding = description.grid, description.encoding
        self._path, self._header, self._description = path, header, description
        self._statistics = Statistics(encoding, grid.shape[0] * grid.shape[1], Parts(workers))
        self._bytes = len(encoding.bands) * grid.shape[0] * grid.shape[1] * encoding.dtype.itemsize
        self._draft = path.with_name(uuid.uuid4().hex)  # so that GDAL's own header and sidecars are told from others
        form = profile(grid, len(encoding.bands), encoding.dtype, "ENVI")
        self._dataset: DatasetWriter = rasterio.open(self._draft, "w", nodata=encoding.nodata, **form, **options)

    def reserve(self) -> None:
        """Claim the space now, since GDAL passes over a write that fails as it closes, which would leave zeros."""
        with open(self._draft, "rb+") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, self._bytes)
            else:
                for start in range(0, self._bytes, 2**24):
                    file.write(bytes(min(2**24, self._bytes - start)))

    def write(self, window: Window, stored: np.ndarray) -> None:
        self._statistics.add(stored)
        with GDAL_LOCK:
            self._dataset.write(stored, window=GdalWindow.from_slices(*window))

    def close(self) -> None:
        with GDAL_LOCK:
            self._dataset.close()

    def finish(self) -> None:
        self.close()
        fields = {"description": f"{{Fused by {SOFTWARE}}}"} | self._drafted_fields()
        fields |= _band_fields(self._description) | _origin_fields(self._description)
        self._draft.rename(self._path)
        for file in self._draft.parent.glob(f"{self._draft.name}.*"):
            file.unlink()
        self._header.write_text("ENVI\n" + "".join(f"{key} = {text}\n" for key, text in fields.items()), "utf-8")
        auxiliary = _auxiliary(self._description, self._statistics.tags())
        self._path.with_name(f"{self._path.name}.aux.xml").write_text(auxiliary, "utf-8")

    def _drafted_fields(self) -> dict[str, str]:
        """GDAL's words for the layout and the grid: a line each, between its description and the bands' names."""
        text = self._draft.with_suffix(".hdr").read_text("utf-8", errors="replace")
        if not (found := re.search(r"(?ms)^samples *=.*^band names *=", text)):
            raise OSError("the header was cut short")
        return dict(re.findall(r"(?m)^(\w[\w ]*?) *= *(.+)$", found[0]))


def _braces(items: list[str]) -> str:
    return "{\n" + ",\n".join(" " + ", ".join(items[at : at + 6]) for at in range(0, len(items), 6)) + "}"


def _numbers(values: list[Any]) -> str:
    return _braces([f"{value:.12g}" for value in values])


def _names(bands: Sequence[Band]) -> list[str]:
    names = [" ".join(band.name.translate(_SAFE).replace(",", ";").split()).lstrip("; ") for band in bands]
    return [name or f"Band {number}" for number, name in enumerate(names, 1)]


def _band_fields(description: Description) -> dict[str, str]:
    encoding, bands = description.encoding, description.encoding.bands
    fields = {
        "band names": _braces(_names(bands)),
        "bbl": _numbers([int(band.good) for band in bands]),
        "data ignore value": f"{encoding.nodata:.17g}",
    }
    if any(band.wavelength for band in bands):  # zero stands for one that is unknown
        fields |= {"wavelength units": "Nanometers", "wavelength": _numbers([band.wavelength or 0 for band in bands])}
    if any(band.fwhm for band in bands):
        fields["fwhm"] = _numbers([band.fwhm or 0 for band in bands])
    if colours := description.true_colour:
        fields["default bands"] = "{" + ", ".join(str(band + 1) for band in colours) + "}"
    if bands[0].scale != 1:  # Spectral Python heeds only the first of these, and GDAL only the second
        fields["reflectance scale factor"] = f"{1 / bands[0].scale:.12g}"
        fields["data gain values"] = _numbers([band.scale for band in bands])
    return fields


def _origin_fields(description: Description) -> dict[str, str]:
    origin = description.origin
    fields = {"acquisition time": " ".join(origin.acquired.translate(_SAFE).split())} if origin.acquired else {}
    for name, text in origin.texts().items():
        lines = textwrap.wrap(text[1:-1].translate(_SAFE).replace(";", ","), 100, break_on_hyphens=False)
        fields[f"hsmsfuse {name}"] = "{\n " + "\n ".join(lines) + "}"
    return fields


def _auxiliary(description: Description, statistics: list[dict[str, str]]) -> str:
    """Older GDALs, such as 3.6, clear the name and the scale of any band that is listed here without them."""
    root, bands = Element("PAMDataset"), description.encoding.bands
    for number, (band, name, tags) in enumerate(zip(bands, _names(bands), statistics), 1):
        element = SubElement(root, "PAMRasterBand", band=str(number))
        shown = f"{name} ({band.wavelength:.12g} Nanometers)" if band.wavelength else name  # as GDAL words it
        SubElement(element, "Description").text = re.sub(r"[\x00-\x1f]", " ", shown)
        if band.scale != 1:
            SubElement(element, "Scale").text = f"{band.scale:.12g}"
        metadata = SubElement(element, "Metadata")
        for key, value in tags.items():
            SubElement(metadata, "MDI", key=key).text = value
    indent(root)
    return tostring(root, "unicode") + "\n"
