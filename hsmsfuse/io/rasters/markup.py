"""XML and JSON that others wrote: read under a size limit, with no entities, and with errors that name the file."""

import json
import re
from typing import TYPE_CHECKING, Any

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import decoded
from hsmsfuse.io.rasters.entries import Entry

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_MARKUP_BYTES = 32 * 2**20  # EnMAP's metadata, the largest known, has 4 MB


def read_xml(entry: Entry) -> "Element":
    """The root, with no namespace in any tag."""
    from defusedxml import DefusedXmlException, ElementTree

    text = decoded(entry.read_bytes(MAX_MARKUP_BYTES), str(entry))
    try:
        root = ElementTree.fromstring(re.sub(r"\A\s*(<\?xml[^>]*>)?", "", text, count=1))
    except DefusedXmlException:
        raise InputError(f"{entry}: it declares XML entities, which are not read. Remove its DOCTYPE.") from None
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{entry}: not well-formed XML ({error}). It may be truncated; copy it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def text_at(element: "Element", path: str) -> str:
    return (element.findtext(path) or "").strip()


def read_json(entry: Entry) -> Any:
    text = decoded(entry.read_bytes(MAX_MARKUP_BYTES), str(entry))
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{entry}: not well-formed JSON ({error}). It may be truncated; copy it again.") from None
