"""VRTs of remote sources. Many parts of a VRT can name a file, so only the parts of a plain mosaic are allowed."""

from typing import TYPE_CHECKING

from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.entries import Entry
from hsmsfuse.io.rasters.markup import read_xml
from hsmsfuse.io.remote.document import Document
from hsmsfuse.io.remote.url import Url, fetchable

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_SOURCE = "sourcefilename"
_PLAIN = {
    *("vrtdataset", "srs", "geotransform", "metadata", "mdi", "vrtrasterband", "maskband", "description"),
    *("nodatavalue", "hidenodatavalue", "colorinterp", "colortable", "entry", "offset", "scale", "unittype"),
    *("simplesource", "complexsource", "averagedsource", _SOURCE, "sourceband", "sourceproperties"),
    *("srcrect", "dstrect", "nodata", "usemaskband", "scaleoffset", "scaleratio", "lut", "colortablecomponent"),
}
_UNUSED = {"overview", "overviewlist", "histograms", "categorynames", "gdalrasterattributetable"}

Sources = list[tuple["Element", Url]]


def plain_vrt(entry: Entry) -> tuple["Element", Sources]:
    """Its XML, and each element that names a source, with the source's address."""
    root = read_xml(entry)
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag.lower() not in _UNUSED]
    sources = [(element, _source(entry, element)) for element in root.iter() if element.tag.lower() == _SOURCE]
    for element in root.iter():
        # GDAL takes an attribute for an element of the same name.
        attributes = {name.lower(): value for name, value in element.items()}
        odd = [name for name in attributes if name.startswith(("source", "open", "pixelfunction"))]
        odd += [element.tag] if element.tag.lower() not in _PLAIN else []
        odd += [kind] if (kind := attributes.get("subclass", "VRTSourcedRasterBand")) != "VRTSourcedRasterBand" else []
        if odd:
            raise InputError(f"{entry}: a remote VRT must be a plain mosaic, but it has {odd[0]}. Download it.")
    return root, sources


def _source(entry: Entry, element: "Element") -> Url:
    name = (element.text or "").strip()
    if not isinstance(entry, Document):
        url = fetchable(name)
        url = url and Url(url.given)  # the user's own file names it
    elif {key.lower(): value for key, value in element.items()}.get("relativetovrt", "0") == "0" and not fetchable(
        name
    ):
        raise InputError(f"{entry}: it names {name}, but a remote file may not name a local one.")
    else:
        url = entry.url.resolve(name)
    if not (url and url.address):
        raise InputError(f"{entry}: its source {name} is on no HTTP or S3 server. Download it.")
    return url
