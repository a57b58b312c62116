"""Internal. One typed, validated, immutable description of a run."""

import os
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hsmsfuse.errors import InputError, suggestion
from hsmsfuse.io.text import to_number
from hsmsfuse.io.yaml_file import parse_yaml, read_yaml

MAX_BANDS = 4096
MAX_PSF_SIZE = 201

Pair = tuple[float, float]  # along rows, along columns
Parser = Callable[[Any, Path], Any]  # a value, and the folder that its paths are relative to

PRESETS: dict[str, dict[str, Any]] = {
    "auto": {
        "whiten": True,
        "denoise": True,
        "rough": "adaptive",
        "prior": "field",
        "solver": "direct",
        "remainder": True,
    },
    "paper": {
        "whiten": False,
        "denoise": False,
        "rough": "hardie",
        "prior": "patches",
        "solver": "salsa",
        "remainder": False,
    },
}

METHOD_KEYS = ("preset", "subspace", "lambda_", "mu", "K", "patch_size", "atoms", "iterations", *PRESETS["auto"])


def _wrong(value: object, wanted: str) -> ValueError:
    return ValueError(f"{reprlib.repr(value)} is not {wanted}.")


def _number(value: Any, folder: Path, low: float, high: float, whole: bool = False) -> float:
    number = None if isinstance(value, list | tuple | Mapping) else to_number(str(value))
    if number is None or not low <= number <= high or (whole and number != int(number)):
        raise _wrong(value, f"a {'whole ' if whole else ''}number from {low:g} to {high:g}")
    return int(number) if whole else number


def _real(low: float, high: float) -> Parser:
    return partial(_number, low=low, high=high)


def _whole(low: int, high: int) -> Parser:
    return partial(_number, low=low, high=high, whole=True)


def _listed(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not 1 <= len(items) <= MAX_BANDS:
        raise _wrong(value, f"a list of 1 to {MAX_BANDS} values")
    return items


def _each(item: Parser) -> Parser:
    return lambda value, folder: tuple(item(one, folder) for one in _listed(value))


def _pair(item: Parser) -> Parser:
    def parse(value: Any, folder: Path) -> tuple[Any, Any]:
        values = _each(item)(value, folder)
        if len(values) > 2:
            raise _wrong(value, "one number, or [rows, columns]")
        return values[0], values[-1]

    return parse


def _text(value: Any, folder: Path) -> str:
    if not isinstance(value, str | int | os.PathLike):
        raise _wrong(value, "a name")
    return str(value).strip()


def _choice(*choices: str) -> Parser:
    def parse(value: Any, folder: Path) -> str:
        word = _text(value, folder).lower()
        if word not in choices:
            raise ValueError(f"{reprlib.repr(value)} is unknown. {suggestion(word, choices)}")
        return word

    return parse


def _switch(value: Any, folder: Path) -> bool:
    word = _text(value, folder).lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise _wrong(value, "true or false")
    return word in ("true", "yes", "on")


def _file(value: Any, folder: Path) -> Path:
    path = Path(os.path.abspath(folder / os.path.expanduser(_text(value, folder))))
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}. A path in a config is relative to that config.")
    return path


def _band_numbers(value: Any, folder: Path) -> tuple[int, ...]:
    bands: list[int] = []
    for part in ",".join(_text(item, folder) for item in _listed(value)).split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", part)
        if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_BANDS or len(bands) > MAX_BANDS:
            raise _wrong(part, "a band number or a range such as 5-20, counted from 1")
        bands.extend(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    if len(set(bands)) < len(bands):
        raise ValueError("a band is listed twice.")
    return tuple(bands)


def _band_names(value: Any, folder: Path) -> tuple[str, ...]:
    return tuple(name.strip() for item in _listed(value) for name in _text(item, folder).split(","))


def _shift(value: Any, folder: Path) -> Pair | None:
    if isinstance(value, str | bool) and to_number(str(value)) is None:
        return None if _switch(value, folder) else (0.0, 0.0)
    return _pair(_real(-1e4, 1e4))(value, folder)


def _parsed(raw: Mapping[Any, Any], parsers: Mapping[str, Parser], folder: Path) -> dict[str, Any]:
    """Keys match in any letter case. An empty value, or `auto`, becomes None."""
    names = {name.lower(): name for name in parsers}
    values: dict[str, Any] = {}
    for written, value in raw.items():
        key = names.get(re.sub(r"[- ]", "_", str(written).strip().lower()))
        if key is None:
            raise ValueError(f"unknown key {reprlib.repr(written)}. {suggestion(str(written)[:80], parsers)}")
        if key in values:
            raise ValueError(f"{key} is given twice. Keep one.")
        absent = value is None or (isinstance(value, str) and value.strip().lower() in ("", "~", "null", "auto"))
        try:
            values[key] = None if absent else parsers[key](value, folder)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return values


@dataclass(frozen=True)
class PsfSpec:
    """The HS blur, in MS pixels."""

    type: str
    sigma: Pair | None = None
    size: tuple[int, int] | None = None
    width: Pair | None = None
    nyquist: Pair | None = None
    file: Path | None = None


_SIGMA = _pair(_real(0, MAX_PSF_SIZE / 7))
_PSF_KEYS: dict[str, dict[str, Parser]] = {
    "gaussian": {"sigma": _SIGMA, "size": _pair(_whole(1, MAX_PSF_SIZE))},
    "box": {"width": _pair(_real(1, MAX_PSF_SIZE)), "size": _pair(_whole(1, MAX_PSF_SIZE)), "sigma": _SIGMA},
    "mtf": {"nyquist": _pair(_real(0.01, 0.99))},
    "kernel": {"file": _file},
}


def _psf(value: Any, folder: Path) -> PsfSpec:
    if not isinstance(value, Mapping):
        is_type = _text(value, folder).lower() in _PSF_KEYS
        value = {"type": value} if is_type else {"type": "kernel", "file": value}
    kinds = [kind for key, kind in value.items() if str(key).strip().lower() == "type"]
    if not kinds:
        raise ValueError("needs a type, as in {type: gaussian, sigma: 2}.")
    kind = _choice(*_PSF_KEYS)(kinds[0], folder)
    values = _parsed(value, {"type": _choice(kind)} | _PSF_KEYS[kind], folder)
    needed = next(iter(_PSF_KEYS[kind]))
    if kind != "box" and values.get(needed) is None:
        raise ValueError(f"type {kind} needs the key '{needed}'.")
    if values.get("width") and values.get("size"):
        raise ValueError("width and size mean the same for a box. Keep one.")
    return PsfSpec(**values)


@dataclass(frozen=True)
class GaussianBands:
    """MS bands by centre and full width at half maximum."""

    centres: tuple[float, ...]
    fwhm: tuple[float, ...]


Srf = Path | str | GaussianBands | tuple[tuple[float, ...], ...]


def _srf(value: Any, folder: Path) -> Srf:
    if isinstance(value, Mapping):
        positive = _each(_real(1e-6, 1e6))
        given = _parsed(value, {"centres": positive, "fwhm": positive}, folder)
        if not given.get("centres") or len(given["centres"]) != len(given.get("fwhm") or ()):
            raise ValueError("centres and fwhm must each list one number for every MS band.")
        return GaussianBands(**given)
    if isinstance(value, str | os.PathLike):
        name = _text(value, folder)
        return _file(name, folder) if re.search(r"[./\\]", name) or os.path.isfile(folder / name) else name
    rows = _listed(value)
    if len(rows) > 64 or len({len(_listed(row)) for row in rows}) > 1:
        raise _wrong(value, "a matrix with one row for each MS band")
    return _each(_each(_real(-1e12, 1e12)))(rows, folder)


def _key(parser: Parser, default: Any = None) -> Any:
    return field(default=default, metadata={"parser": parser})


@dataclass(frozen=True)
class Config:
    """The keys of docs/configuration.md. None means: take it from the files, or choose it from the data."""

    preset: str = _key(_choice(*PRESETS), "auto")
    hs_bands: tuple[int, ...] | None = _key(_band_numbers)
    ms_bands: tuple[int, ...] | None = _key(_band_numbers)
    hs_mask: Path | None = _key(_file)
    ms_mask: Path | None = _key(_file)
    hs_nodata: float | None = _key(_real(-1.8e308, 1.8e308))
    ms_nodata: float | None = _key(_real(-1.8e308, 1.8e308))
    wavelengths: Path | None = _key(_file)

    srf: Srf | None = _key(_srf)
    srf_bands: tuple[str, ...] | None = _key(_band_names)
    psf: PsfSpec | None = _key(_psf)
    decimation: Pair | None = _key(_pair(_real(1, 1000)))
    sampling_offset: Pair | None = _key(_pair(_real(-1000, 1000)))
    boundary: str = _key(_choice("open", "cyclic"), "open")
    shift: Pair | None = _key(_shift)
    max_shift: float = _key(_real(0.5, 12), 4.0)
    snr_hs: tuple[float, ...] | None = _key(_each(_real(-40, 200)))
    snr_ms: tuple[float, ...] | None = _key(_each(_real(-40, 200)))
    mismatch: str = _key(_choice("refuse", "warn"), "refuse")

    subspace: int | None = _key(_whole(1, 128))
    whiten: bool = _key(_switch)
    denoise: bool = _key(_switch)
    rough: str = _key(_choice("adaptive", "hardie"))
    prior: str = _key(_choice("field", "patches"))
    lambda_: float | None = _key(_real(0, 1e12))
    mu: float | None = _key(_real(1e-12, 1e12))
    K: int | None = _key(_whole(1, 256))
    patch_size: int | None = _key(_whole(2, 16))
    atoms: int | None = _key(_whole(1, 2048))
    iterations: int | None = _key(_whole(0, 100))
    solver: str = _key(_choice("direct", "salsa"))
    remainder: bool = _key(_switch)
    tile_size: int | None = _key(_whole(16, 8192))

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


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """The KEY=VALUE arguments of --set. The last one for a key wins."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE.")
        structured = value.lstrip().startswith(("[", "{", "'", '"'))
        settings[key.strip().lower()] = parse_yaml(value, f"--set {key}") if structured else value
    return settings


def load_config(*layers: str | os.PathLike[str] | Mapping[str, Any] | None) -> Config:
    """Merge config files and mappings. Later ones win, and the preset fills in what they leave open."""
    values: dict[str, Any] = {}
    for layer in filter(None, layers):
        if isinstance(layer, Mapping):
            raw, origin, folder = layer, "settings", Path()
        else:
            raw, origin, folder = read_yaml(Path(layer)), str(layer), Path(layer).parent
        try:
            values |= _parsed(raw, KEYS, folder)
        except ValueError as error:
            raise InputError(f"{origin}: {error}") from None
    given = {"lambda_" if key == "lambda" else key: value for key, value in values.items() if value is not None}
    sources = tuple(Path(layer).absolute() for layer in layers if layer and not isinstance(layer, Mapping))
    config = Config(**PRESETS[given.get("preset", "auto")] | given, sources=sources)
    if config.prior == "patches" or config.patch_size:
        check_sparsity(config.K, config.patch_size or 6, config.atoms if config.prior == "patches" else None)
    if config.srf_bands and config.srf is None:
        raise InputError("srf_bands: it chooses among the curves of srf, which is not set. Set srf or remove it.")
    return config


def check_sparsity(sparsity: int | None, patch_size: int, atoms: int | None) -> None:
    for limit, what in [(patch_size**2, "pixels of a patch (patch_size squared)"), (atoms, "atoms")]:
        if sparsity and limit and sparsity > limit:
            raise InputError(f"K: {sparsity} is more than the {limit} {what}. Lower K.")
