"""GDAL's creation options: our defaults, and what the user's imply."""

from collections.abc import Mapping

from hsmsfuse.io.output.target import Target

_EXACT_CODECS = ("NONE", "LZW", "DEFLATE", "ZSTD", "LZMA", "PACKBITS")
_STREAMED = {"COMPRESS", "PREDICTOR", "ZLEVEL", "ZSTD_LEVEL", "LZMA_PRESET", "BIGTIFF", "NUM_THREADS", "SPARSE_OK"}
_LAYOUT = {"TILED", "INTERLEAVE", "BLOCKXSIZE", "BLOCKYSIZE", "BLOCKSIZE", "ENDIANNESS", "LEVEL", "RESAMPLING"}


def is_on(value: str) -> bool:
    return value.upper() not in ("NO", "FALSE", "OFF", "0")


def is_compressed(options: Mapping[str, str]) -> bool:
    return options.get("COMPRESS", "NONE").upper() != "NONE"


def doubtful(options: Mapping[str, str]) -> list[str]:
    """The options that are not known to keep every value, as they were typed."""

    def exact(name: str, value: str) -> bool:
        if name == "COMPRESS":
            return value.upper() in _EXACT_CODECS
        return name in _STREAMED | _LAYOUT or name.startswith("OVERVIEW")

    return [f"{name}={value}" for name, value in options.items() if not exact(name, value)]


def needs_copy(target: Target) -> bool:
    """Whether GDAL must make the output from a finished plain GeoTIFF, since we cannot write it as the tiles come."""
    if target.format != "GTiff":
        return target.format == "COG"
    as_ours = {("TILED", "YES"), ("INTERLEAVE", "BAND")}
    others = {name for name, value in target.options.items() if (name, value.upper()) not in as_ours}
    return bool(others - _STREAMED or doubtful(target.options))


def smallest_overview(target: Target) -> int | None:
    """The side at which our overviews end. None if there are to be none, or others that are GDAL's to make."""
    chosen = {"RESAMPLING", "OVERVIEW_RESAMPLING", "OVERVIEWS", "OVERVIEW_COUNT"} & set(target.options)
    side = with_defaults(target).get("BLOCKSIZE", "")
    return max(int(side), 16) if target.format == "COG" and side.isdecimal() and not chosen else None


def with_defaults(target: Target) -> dict[str, str]:
    """The options for a file that GDAL writes."""
    given = target.options
    if target.format == "ENVI":
        return {"INTERLEAVE": "BSQ", **given}
    options = {"BIGTIFF": "IF_SAFER", "SPARSE_OK": "YES"}
    if target.format == "GTiff":
        options |= {"TILED": "YES", "INTERLEAVE": "BAND", "PHOTOMETRIC": "MINISBLACK"}
    else:
        options |= {"BLOCKSIZE": "256", "COMPRESS": "DEFLATE", "RESAMPLING": "AVERAGE"}
        if given.get("COMPRESS", "DEFLATE").upper() in ("DEFLATE", "ZSTD") and not doubtful(given):
            options |= {"LEVEL": "1", "PREDICTOR": "YES"}  # smaller than the default level alone, and quicker
    return {**options, **given}
