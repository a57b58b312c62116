"""The degradations of delivered pairs that can be simulated: their names, their sizes and their random fields."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hsmsfuse.base.errors import InputError, suggestion


class Kind(NamedTuple):
    usual: float
    most: float
    unit: str


KINDS = {
    "warp": Kind(0.25, 2, "HS pixels"),
    "nearest": Kind(12, 45, "degrees"),
    "bilinear": Kind(30, 45, "degrees"),
    "detectors": Kind(0.3, 2, "HS pixels"),
    "band-off": Kind(2, 16, "MS pixels"),
    "haze": Kind(0.08, 0.3, "a share of the signal"),
    "cloud": Kind(0.1, 0.9, "a share of the scene"),
    "rebuilt": Kind(0.15, 0.9, "a share of the scene"),
    "season": Kind(0.25, 0.9, "a share of the scene"),
    "bias": Kind(0.03, 0.3, "a share of the signal"),
    "glint": Kind(0.1, 1, "a share of the signal"),
    "saturated": Kind(0.02, 0.5, "a share of the scene"),
    "picture": Kind(0.02, 0.5, "a share of the scene"),
    "plume": Kind(0.05, 1, "a share of the signal"),
    "stripes": Kind(0.02, 0.3, "a share of the signal"),
    "shared-stripes": Kind(0.02, 0.3, "a share of the signal"),
    "turned-stripes": Kind(0.02, 0.3, "a share of the signal"),
    "dead-columns": Kind(6, 1000, "columns"),
    "spikes": Kind(5, 100_000, "values"),
}


@dataclass(frozen=True)
class Degradations:
    sizes: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0

    def has(self, *names: str) -> bool:
        return any(name in self.sizes for name in names)

    def random(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that a degradation comes out the same whichever others go with it."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def smooth_field(self, purpose: str, shape: tuple[int, ...], width: float | np.ndarray) -> np.ndarray:
        """Noise blurred by a Gaussian whose sigma is `width`, with a mean of 0 and a variance of 1."""
        spectrum = np.fft.rfft2(self.random(purpose).standard_normal(np.multiply(shape, 2)))  # twice, not to wrap
        width = np.minimum(width, shape)  # any wider, and only rounding errors would be left
        blurred = np.fft.irfft2(ndimage.fourier_gaussian(spectrum, width, 2 * shape[1]))[: shape[0], : shape[1]]
        return (blurred - blurred.mean()) / blurred.std()


def parse_degradations(texts: Iterable[str]) -> dict[str, float]:
    """The size of each degradation, from the NAME or NAME=SIZE arguments of --flaw."""
    sizes: dict[str, float] = {}
    for text in texts:
        name, equals, given = text.partition("=")
        name = name.strip().lower().replace("_", "-")
        if name not in KINDS:
            raise InputError(f"--flaw {text}: there is no such degradation. {suggestion(name, KINDS)}")
        if name in sizes:
            raise InputError(f"--flaw {name}: it is given twice. Give it once.")
        kind = KINDS[name]
        try:
            sizes[name] = float(given) if equals else kind.usual
        except ValueError:
            sizes[name] = np.nan
        if not 0 < sizes[name] <= kind.most:
            raise InputError(f"--flaw {text}: its size must be above 0 and at most {kind.most:g} ({kind.unit}).")
    if {"nearest", "bilinear"} <= sizes.keys():
        raise InputError("--flaw: nearest and bilinear are two ways to resample the same swath. Choose one.")
    return sizes
