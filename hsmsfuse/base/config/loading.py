"""From config files and --set to a Config."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hsmsfuse.base.config.keys import KEYS, PRESETS, Config
from hsmsfuse.base.config.parsers import (
    parse_keys,
)
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.yaml_file import parse_yaml, read_yaml

_PAPER_KEYS = {"lambda_", "mu", "K"}


class InferredPaperConfig(Config):
    """A config that names no preset, and is taken for the paper's because it gives `lambda`, `mu` and `K`."""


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
            values |= parse_keys(raw, KEYS, folder) | _named_auto(raw)
        except ValueError as error:
            raise InputError(f"{origin}: {error}") from None
    given = {"lambda_" if key == "lambda" else key: value for key, value in values.items() if value is not None}
    sources = tuple(Path(layer).absolute() for layer in layers if layer and not isinstance(layer, Mapping))
    if "preset" not in given and given.keys() >= _PAPER_KEYS:
        config: Config = InferredPaperConfig(**PRESETS["paper"] | given, preset="paper", sources=sources)
    else:
        config = Config(**PRESETS[given.get("preset", "auto")] | given, sources=sources)
    # The patches of a named `preset: auto` hold every MS band, so the K of its report may exceed their pixels.
    if config.prior == "patches" or (config.patch_size and "preset" not in given):
        check_sparsity(config.K, config.patch_size or 6, config.atoms if config.prior == "patches" else None)
    if config.srf_bands and config.srf is None:
        raise InputError("srf_bands: it chooses among the curves of srf, which is not set. Set srf or remove it.")
    return config


def _named_auto(raw: Mapping[Any, Any]) -> dict[str, str]:
    """`auto` unsets every other key, but for `preset` it is a choice."""
    pairs = ((str(key).strip().lower(), str(value).strip().lower()) for key, value in raw.items())
    return {"preset": "auto"} if ("preset", "auto") in pairs else {}


def check_sparsity(sparsity: int | None, patch_size: int, atoms: int | None) -> None:
    for limit, what in [(patch_size**2, "pixels of a patch (patch_size squared)"), (atoms, "atoms")]:
        if sparsity and limit and sparsity > limit:
            raise InputError(f"K: {sparsity} is more than the {limit} {what}. Lower K.")
