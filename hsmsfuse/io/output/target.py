"""The names and the format of an output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hsmsfuse.base.errors import InputError, suggestion
from hsmsfuse.io.paths import PathLike, envi_data_files, sidecars

FORMATS = ("GTiff", "COG", "ENVI")
DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_BY_SUFFIX = {".tif": "GTiff", ".tiff": "GTiff"} | dict.fromkeys(
    (".img", ".dat", ".bsq", ".bil", ".bip", ".envi", ".hdr"), "ENVI"
)


@dataclass(frozen=True)
class Target:
    path: Path
    format: str = "GTiff"
    dtype: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)

    def beside(self, ending: str) -> Path:
        base = self.path.with_suffix("") if self.path.suffix.lower() in _BY_SUFFIX else self.path
        return base.with_name(base.name + ending)

    @property
    def report(self) -> Path:
        return self.beside(".report.json")

    @property
    def page(self) -> Path:
        return self.beside(".report.html")

    @property
    def files(self) -> list[Path]:
        return [self.path, self.report] + [self.beside(".hdr")] * (self.format == "ENVI")

    @property
    def outdated(self) -> list[Path]:
        """Files that describe an earlier output of this name, and would be wrong about the new one."""
        return [*sidecars(self.path), self.page]


def make_target(
    output: PathLike, format: str | None = None, dtype: str | None = None, options: Mapping[str, object] | None = None
) -> Target:
    path = Path(output).absolute()
    suffix = path.suffix.lower()
    known = {name.lower(): name for name in FORMATS}.get(format.lower()) if format else _BY_SUFFIX.get(suffix)
    if known is None:
        problem = f"format '{format}' is unknown" if format else "its extension names no format, so give --format"
        raise InputError(f"{output}: {problem}. {suggestion(format or '', FORMATS)}")
    if dtype and dtype not in DTYPES:
        raise InputError(f"dtype '{dtype}' is unknown. {suggestion(dtype, DTYPES)}")
    if known == "ENVI" and _BY_SUFFIX.get(suffix) == "GTiff":
        raise InputError(f"{output}: an ENVI file with this extension would be taken for a GeoTIFF. Use .img.")
    given = {name.upper(): str(value) for name, value in (options or {}).items()}
    if known == "ENVI" and suffix in (".bil", ".bip"):
        given.setdefault("INTERLEAVE", suffix[1:].upper())
    target = Target(path.with_suffix(".img") if suffix == ".hdr" else path, known, dtype, given)
    header = target.beside(".hdr")
    if known == "ENVI" and header.exists():
        for other in set(envi_data_files(header)) - {target.path}:
            raise InputError(f"{header} is the header of {other}, and would be overwritten. Choose another name.")
    return target
