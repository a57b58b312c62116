"""What the agencies' flag rasters mean. A product uses its own, and `hs_mask` or `ms_mask` may name one."""

import re
from dataclasses import dataclass, replace

from hsmsfuse.io.products.description import Flag, Raster


@dataclass(frozen=True)
class Code:
    title: str
    pattern: str  # how the name of such a file ends, before its extension
    clouds: tuple[int, ...] = ()
    gaps: tuple[int, ...] = ()
    are_bits: bool = False  # as against values
    bands: tuple[int, ...] | None = (0,)
    is_graded: bool = False  # it tells several kinds of pixel apart, and so serves as a product's only flags
    not_if_only: tuple[int, ...] = ()  # a file with no other values is something else under the same name
    fill: "Code | None" = None  # the gaps, where they are coded in another way than the clouds

    def flags(self, raster: Raster) -> list[Flag]:
        flags = self.fill.flags(raster) if self.fill else []
        for what, codes in [("fill", self.gaps), ("cloud", self.clouds)]:
            values, bits = ((), codes) if self.are_bits else (codes, ())
            if codes:
                flags.append(Flag(raster, f"{what} in {self.title}", what == "cloud", values, bits, self.bands))
        return flags


_BINARY = (0, 1, 255)  # a plain mask, which may be named for what it was made from
# 0 is no data, 1 defective, 3 cloud shadow, 8 and 9 cloud, 10 cirrus.
SCL = Code("SCL", r"SCL([_-]\d+m)?", clouds=(1, 3, 8, 9, 10), gaps=(0,), is_graded=True, not_if_only=_BINARY)
# Its bands are opaque cloud, cirrus and snow.
CLASSI = Code("MSK_CLASSI", r"MSK_CLASSI_B00", clouds=(1,), bands=(0, 1))
# Bit 0 is fill, 1 dilated cloud, 2 cirrus, 3 cloud, 4 shadow.
QA_PIXEL = Code("QA_PIXEL", "QA_PIXEL", (1, 2, 3, 4), gaps=(0,), are_bits=True, is_graded=True, not_if_only=_BINARY)
# HLS's: bit 1 is cloud, 2 next to cloud or shadow, 3 shadow. The value 255 is fill.
FMASK = Code(
    "Fmask", r"HLS.*Fmask([\W_].*)?", (1, 2, 3), are_bits=True, is_graded=True, fill=Code("Fmask", "", gaps=(255,))
)
# The Fmask programs write classes from 0 to 5 under the same name, each in an order of its own.
_RENAMED_FMASK = replace(FMASK, pattern=r"Fmask([\W_].*)?", is_graded=False, not_if_only=(*range(6), 255))
# Planet's older mask: bit 0 is fill, 1 cloud.
_UDM = Code("UDM", r"udm(_clip.*)?", clouds=(1,), gaps=(0,), are_bits=True)
# Its bands are clear, snow, shadow, light haze, heavy haze, cloud, confidence, and the older mask.
UDM2 = Code(
    "UDM2",
    r"udm2([\W_].*)?",
    clouds=(1,),
    bands=(2, 4, 5),
    is_graded=True,
    fill=Code("UDM2", "", gaps=(0,), are_bits=True, bands=(7,)),
)
ENMAP_OWN = [
    Code("QL_QUALITY_CLASSES", r"QL_QUALITY_CLASSES(_COG)?", gaps=(3,)),
    Code("QL_QUALITY_CLOUD", r"QL_QUALITY_CLOUD(_COG)?", clouds=(1,)),
    Code("QL_QUALITY_CLOUDSHADOW", r"QL_QUALITY_CLOUDSHADOW(_COG)?", clouds=(1,)),
    Code("QL_QUALITY_CIRRUS", r"QL_QUALITY_CIRRUS(_COG)?", clouds=(1, 2, 3)),
]
# Its bands are shadow, land, snow, two of haze, two of cloud, and water.
DESIS_OWN = [Code("QL_QUALITY-2", r"QL_QUALITY-2", clouds=(1,), bands=(0, 5, 6))]
_ON_REQUEST = [
    Code("QL_QUALITY_HAZE", r"QL_QUALITY_HAZE(_COG)?", clouds=(1,)),
    Code("QL_QUALITY_SNOW", r"QL_QUALITY_SNOW(_COG)?", gaps=(1,)),
    Code("QL_QUALITY_TESTFLAGS", r"QL_QUALITY_TESTFLAGS(_\w+)?", gaps=(0, 1), are_bits=True),  # the overall quality
    Code("QL_PIXELMASK", r"QL_PIXELMASK(_COG)?", gaps=(1,), bands=None),
    Code("QL_QUALITY", r"QL_QUALITY", gaps=tuple(range(8)), are_bits=True, bands=None),
]


def code_named(stem: str) -> Code | None:
    codes = [SCL, CLASSI, QA_PIXEL, FMASK, _RENAMED_FMASK, UDM2, _UDM, *ENMAP_OWN, *DESIS_OWN, *_ON_REQUEST]
    return next((code for code in codes if re.fullmatch(rf"(.*[\W_])?{code.pattern}", stem, re.IGNORECASE)), None)
