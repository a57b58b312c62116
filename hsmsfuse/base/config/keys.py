"""One typed, validated, immutable description of a run."""

from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from hsmsfuse.base.config.band_choice import BandChoice, band_choice
from hsmsfuse.base.config.parsers import (
    Parser,
    PerAxis,
    PsfSpec,
    Srf,
    band_names,
    key_field,
    list_of,
    map_bounds,
    one_of,
    per_axis,
    psf_spec,
    real_number,
    shift_or_off,
    srf_spec,
    switch,
    whole_number,
)
from hsmsfuse.base.config.reading import ReadingKeys

PRESETS: dict[str, dict[str, Any]] = {
    "auto": {
        "whiten": True,
        "denoise": True,
        "rough": "adaptive",
        "prior": "field",
        "solver": "direct",
        "remainder": True,
        "whole_residual": False,
        "artefacts": True,
        "model_error": True,
        "fallback": True,
    },
    "paper": {
        "whiten": False,
        "denoise": False,
        "rough": "hardie",
        "prior": "patches",
        "solver": "salsa",
        "remainder": False,
        "whole_residual": False,
        "artefacts": False,
        "model_error": False,
        "fallback": False,
    },
}

METHOD_KEYS = ("preset", "subspace", "lambda_", "mu", "K", "patch_size", "atoms", "iterations", *PRESETS["auto"])


@dataclass(frozen=True)
class Config(ReadingKeys):
    """The keys of docs/configuration.md. None means: take it from the files, or choose it from the data."""

    preset: str = key_field(one_of(*PRESETS), "auto")

    bounds: tuple[float, ...] | None = key_field(map_bounds)
    output_bands: BandChoice | None = key_field(band_choice)

    srf: Srf | None = key_field(srf_spec)
    srf_bands: tuple[str, ...] | None = key_field(band_names)
    psf: PsfSpec | None = key_field(psf_spec)
    decimation: PerAxis | None = key_field(per_axis(real_number(1, 1000)))
    sampling_offset: PerAxis | None = key_field(per_axis(real_number(-1000, 1000)))
    boundary: str = key_field(one_of("open", "cyclic"), "open")
    shift: PerAxis | None = key_field(shift_or_off)
    max_shift: float = key_field(real_number(0.5, 12), 4.0)
    local_shift: bool | None = key_field(switch)
    band_shifts: bool | None = key_field(switch)
    snr_hs: tuple[float, ...] | None = key_field(list_of(real_number(-40, 200)))
    snr_ms: tuple[float, ...] | None = key_field(list_of(real_number(-40, 200)))
    mismatch: str = key_field(one_of("refuse", "warn"), "refuse")

    subspace: int | None = key_field(whole_number(1, 128))
    whiten: bool = key_field(switch)
    denoise: bool = key_field(switch)
    rough: str = key_field(one_of("adaptive", "hardie"))
    prior: str = key_field(one_of("field", "patches"))
    lambda_: float | None = key_field(real_number(0, 1e12))
    mu: float | None = key_field(real_number(1e-12, 1e12))
    K: int | None = key_field(whole_number(1, 256))
    patch_size: int | None = key_field(whole_number(2, 16))
    atoms: int | None = key_field(whole_number(1, 2048))
    iterations: int | None = key_field(whole_number(0, 100))
    solver: str = key_field(one_of("direct", "salsa"))
    remainder: bool = key_field(switch)
    whole_residual: bool = key_field(switch)
    artefacts: bool = key_field(switch)
    model_error: bool = key_field(switch)
    fallback: bool = key_field(switch)
    tile_size: int | None = key_field(whole_number(16, 8192))

    sources: tuple[Path, ...] = ()  # the files that it was read from; not a key

    def plain(self) -> dict[str, Any]:
        """Every key, with a value that JSON and YAML can hold and that reads back the same."""
        return {key.name.rstrip("_"): plain(getattr(self, key.name)) for key in fields(self) if key.metadata}

    def files(self) -> list[Path]:
        named = [*self.sources, *vars(self).values(), self.psf and self.psf.file]
        return [value for value in named if isinstance(value, Path)]


KEYS: dict[str, Parser] = {key.name.rstrip("_"): key.metadata["parser"] for key in fields(Config) if key.metadata}


def plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return {key: plain(item) for key, item in asdict(value).items() if item is not None}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
