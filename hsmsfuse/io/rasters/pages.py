"""A TIFF with one band to a page, as tifffile, ImageJ and MATLAB write a cube. GDAL opens only its first page."""

from xml.etree.ElementTree import Element, SubElement, tostring

import rasterio
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.enums import ColorInterp, MaskFlags

from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.blocks import block_bytes, check_block
from hsmsfuse.io.rasters.stored import check_size, open_dataset
from hsmsfuse.io.rasters.tags import DOMAINS


def pages_as_vrt(name: str, first: rasterio.DatasetReader, warnings: list[str]) -> str | None:
    """A VRT with a band for each page of the first page's size. None if there is no other such page."""
    if first.driver != "GTiff" or not first.subdatasets:
        return None
    check_size(name, len(first.subdatasets), *first.shape)
    root = Element("VRTDataset", rasterXSize=str(first.width), rasterYSize=str(first.height))
    others, pages = [], 0
    for number, source in enumerate(first.subdatasets, 1):
        with open_dataset(source, "GTiff") as page:
            if page.shape != first.shape:
                others.append(number)
                continue
            pages += 1
            if pages > 1 and not (_is_band(page, first) and _is_band(first, first)):
                raise InputError(
                    f"{name}: its {len(first.subdatasets)} pages are not the bands of one image. "
                    f"Name one page, such as {source}."
                )
            check_block(name, block_bytes(page))
            _add_band(root, pages, source, page)
    if others:
        warnings.append(f"{name}: its pages {others[:20]} have another size than the first, and are left out.")
    if pages == 1:
        return None
    _add_tags(root, first, 0)
    if first.crs:
        SubElement(root, "SRS").text = first.crs.to_wkt()
    if not first.transform.is_identity:
        SubElement(root, "GeoTransform").text = ", ".join(map(repr, first.transform.to_gdal()))
    return tostring(root, "unicode")


def _is_band(page: rasterio.DatasetReader, first: rasterio.DatasetReader) -> bool:
    """One plain band, on the first page's grid or on none."""
    is_plain = page.colorinterp[0] != ColorInterp.palette and MaskFlags.per_dataset not in page.mask_flag_enums[0]
    return page.count == 1 and is_plain and (page.transform.is_identity or page.transform == first.transform)


def _add_band(root: Element, number: int, source: str, page: rasterio.DatasetReader) -> None:
    band = SubElement(root, "VRTRasterBand", band=str(number), dataType=typename_fwd[dtype_rev[page.dtypes[0]]])
    properties = {
        "Description": page.descriptions[0] or page.tags().get("TIFFTAG_PAGENAME"),
        "NoDataValue": page.nodata,
        "Scale": page.scales[0],
        "Offset": page.offsets[0],
        "UnitType": page.units[0],
    }
    for key, value in properties.items():
        if value is not None:
            SubElement(band, key).text = str(value)
    _add_tags(band, page, 1)
    SubElement(SubElement(band, "SimpleSource"), "SourceFilename").text = source


def _add_tags(parent: Element, page: rasterio.DatasetReader, band: int) -> None:
    for domain in DOMAINS:
        metadata = SubElement(parent, "Metadata", domain=domain)
        for key, text in page.tags(band, domain or None).items():
            SubElement(metadata, "MDI", key=key).text = text
