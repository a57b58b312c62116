"""From physical values to the stored ones of the output."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hsmsfuse.base.cube import Band, Cube
from hsmsfuse.base.jit import compiled


@dataclass(frozen=True)
class Encoding:
    dtype: np.dtype
    nodata: float
    bands: list[Band]
    peak: float = 0.0  # the largest physical value that is expected
    chosen: list[int] | None = None  # the index of each band among the HS's, unless it has them all

    @cached_property
    def constants(self) -> tuple[Any, ...]:
        """What `encode_strip` needs to know of it."""
        whole, nodata = self.dtype.kind != "f", self.dtype.type(self.nodata)
        limits: Any = np.iinfo(self.dtype) if whole else np.finfo(np.float32)
        if whole:
            beside = self.nodata - 1 if nodata == limits.max else self.nodata + 1
        else:  # readers take a float within a few last places of nodata for nodata
            beside = self.nodata * (1 - 1e-5) or 1e-30
        # float32 would round a large limit outwards.
        low, high = (np.float32(end if abs(end) < 2**24 else end * (1 - 1e-6)) for end in (limits.min, limits.max))
        affine = np.array([(1 / band.scale, band.offset) for band in self.bands], np.float32)
        return affine, low, high, whole, nodata, self.dtype.type(beside)

    def with_one_scale(self) -> "Encoding":
        """For ENVI, where Spectral Python knows of one scale for all bands, and of no offset."""
        if has_one_scale(self.bands):
            return self
        scale = 1.0 if self.dtype.kind == "f" else _power_to_fit(self.peak, self.dtype)
        return replace(self, bands=[replace(band, scale=scale, offset=0.0) for band in self.bands])

    def only(self, chosen: list[int]) -> "Encoding":
        """For some of the bands, whose stored values stay as they are."""
        if chosen == list(range(len(self.bands))):
            return self
        return replace(self, bands=[self.bands[band] for band in chosen], chosen=chosen)

    def placed(self, fused: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray]:
        """Which of the `fused` bands of the HS are stored, as an index into those, and as which bands."""
        if self.chosen is None:
            return slice(None), fused
        _, kept, places = np.intersect1d(fused, self.chosen, return_indices=True)
        return kept, places

    def blank(self, rows: int, columns: int) -> np.ndarray:
        return np.full((len(self.bands), rows, columns), self.dtype.type(self.nodata))


def has_one_scale(bands: list[Band]) -> bool:
    return all(band.scale == bands[0].scale and not band.offset for band in bands)


def _power_to_fit(peak: float, dtype: np.dtype) -> float:
    """The smallest power of ten, as a scale, at which an integer type holds `peak` with room to spare."""
    return float(10 ** np.ceil(np.log10(1.5 * peak / min(np.iinfo(dtype).max, 2**24))))


def choose_encoding(hs: Cube, live: np.ndarray, dtype: str | None, peaks: np.ndarray) -> Encoding:
    """The HS's own, unless `dtype` needs another scale to hold values as large as `peaks`, or their decimals."""
    source = np.dtype("float32" if hs.dtype == "float16" else hs.dtype)
    kind = np.dtype(dtype) if dtype else source
    is_live = np.isin(np.arange(len(hs.bands)), live)
    bands = [replace(band, good=bool(good)) for band, good in zip(hs.bands, is_live)]
    if kind.kind == "f":
        fits = hs.nodata is not None and abs(hs.nodata) <= float(np.finfo(kind).max)
        return Encoding(kind, float(kind.type(hs.nodata)) if fits else np.nan, bands)
    limits = np.iinfo(kind)
    peak = max((value + abs(bands[band].offset)) / abs(bands[band].scale) for band, value in zip(live, peaks))
    if kind != source and (peak > limits.max or (source.kind == "f" and peak < 1000)):
        bands = [replace(band, scale=band.scale * _power_to_fit(peak, kind)) for band in bands]
    fits = hs.nodata is not None and limits.min <= hs.nodata <= limits.max and hs.nodata == int(hs.nodata)
    nodata = int(hs.nodata or 0) if fits else max(limits.min, -(2**53)) or min(limits.max, 2**53)
    return Encoding(kind, nodata, bands, float(max(peaks)))


@compiled
def encode_strip(
    values: np.ndarray, bands: np.ndarray, valid: np.ndarray, into: np.ndarray, start: int, constants: tuple[Any, ...]
) -> int:
    """Store these `bands` of (bands, pixels) in `into` from pixel `start` on. Returns how many values were clipped.

    Values are clipped to the type's range, and step off the nodata value. Pixels that are not `valid` get that value.
    """
    (affine, low, high, whole, nodata, beside), clipped = constants, 0
    for row in range(len(bands)):
        source, target = values[row], into[bands[row], start:]
        gain, offset, count = affine[bands[row], 0], affine[bands[row], 1], np.int32(0)
        for pixel in range(len(valid)):
            value = (source[pixel] - offset) * gain
            value = np.rint(value) if whole else value
            count = np.int32(count + (((value < low) | (value > high)) & valid[pixel]))
            value = min(max(value, low), high)
            stored = into.dtype.type(value)
            target[pixel] = (beside if stored == nodata else stored) if valid[pixel] else nodata
        clipped += int(count)
    return clipped
