"""What GDAL's metadata says of the bands, whether it comes from an open dataset or straight from an `.aux.xml`."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import rasterio

from hsmsfuse.base.text import to_fill, to_number, to_time
from hsmsfuse.io.rasters.dialects import by_usual_keys, number_words
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_xml, text_at
from hsmsfuse.io.rasters.metadata import Claim, claims

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_TIME_TAGS = ("acquisition_time", "time_coverage_start")
DOMAINS = ("", "ENVI", "IMAGERY")


@dataclass(frozen=True)
class BandTags:
    items: dict[str, str] = field(default_factory=dict)
    name: str | None = None
    scale: float | None = None
    offset: float | None = None
    unit: str | None = None
    fill: float | None = None


@dataclass(frozen=True)
class Tags:
    origin: str
    shared: dict[str, str]
    bands: list[BandTags]

    @classmethod
    def of_dataset(cls, origin: str, dataset: rasterio.DatasetReader) -> "Tags":
        def items(index: int) -> dict[str, str]:
            return by_usual_keys({key: text for ns in DOMAINS for key, text in dataset.tags(index, ns or None).items()})

        properties = zip(dataset.descriptions, dataset.scales, dataset.offsets, dataset.units, dataset.nodatavals)
        return cls(origin, items(0), [BandTags(items(index), *own) for index, own in enumerate(properties, 1)])

    @classmethod
    def of_aux_xml(cls, entry: Entry, count: int) -> "Tags":
        def items(element: "Element") -> dict[str, str]:
            lists = [metadata for metadata in element.findall("Metadata") if metadata.get("domain", "") in DOMAINS]
            return by_usual_keys({item.get("key", ""): item.text or "" for metadata in lists for item in metadata})

        root = read_xml(entry)
        by_number = {
            band.get("band"): BandTags(
                items(band),
                text_at(band, "Description"),
                to_number(text_at(band, "Scale")),
                to_number(text_at(band, "Offset")),
                text_at(band, "UnitType"),
                to_fill(text_at(band, "NoDataValue")),
            )
            for band in root.findall("PAMRasterBand")
        }
        bands = [by_number.get(str(number), BandTags()) for number in range(1, count + 1)]
        return cls(str(entry), items(root), bands)

    @property
    def reflectance_factor(self) -> float | None:
        return to_number(self.shared.get("reflectance_scale_factor", "")) or None

    @property
    def acquired(self) -> str | None:
        return next(filter(None, (to_time(self.shared.get(key, "")) for key in _TIME_TAGS)), None)

    def claims(self, warnings: list[str]) -> list[list[Claim]]:
        """Two lists: of the ordinary tags, and of the IMAGERY domain, where wavelengths are often rounded."""
        bands, count = self.bands, len(self.bands)
        for key in ("scale_factor", "add_offset"):
            hinted = [band for band in bands if to_number(band.items.get(key, "")) not in (None, 0, 1)]
            if any(band.scale in (None, 1) and not band.offset for band in hinted):
                warnings.append(f"{self.origin}: its tag {key} is not applied. Set a band scale, if it should be.")
        ordinary = claims(
            self.origin,
            count,
            names=[band.name for band in bands],
            centres=self._column("wavelength", warnings),
            widths=self._column("fwhm", warnings),
            spectral_unit=(self.shared | bands[0].items).get("wavelength_units", ""),
            good=self._column("bbl", warnings),
            gains=[band.scale for band in bands],
            offsets=[band.offset for band in bands],
            divisor=self.reflectance_factor,
            units=[band.unit for band in bands],
            fills=[band.fill for band in bands],
        )
        centres, widths = (self._column(key, warnings) for key in ("central_wavelength_um", "fwhm_um"))
        return [ordinary, claims(self.origin, count, centres=centres, widths=widths, spectral_unit="um")]

    def _column(self, key: str, warnings: list[str]) -> list[float | None]:
        """Each band's own tag, or else its place in a list among the tags of the whole raster."""
        if any(key in band.items for band in self.bands):
            texts = [band.items.get(key, "") for band in self.bands]
        else:
            texts = number_words(self.shared.get(key, ""))
        values = [_leading_number(text) for text in texts]
        if any(texts) and (len(values) != len(self.bands) or set(values) == {None}):
            warnings.append(f"{self.origin}: its tag {key} does not give a number for each band, and is not applied.")
            return []
        return values if len(values) == len(self.bands) else []


def _leading_number(text: str) -> float | None:
    """The number in `439,2 nm` or `0.44um`. True and false are 1 and 0."""
    word = text.strip().lower()
    number = re.match(r"[-+]?[\d.,]+(e[-+]?\d+)?", word)
    return to_number(number[0]) if number else {"true": 1.0, "false": 0.0}.get(word)
