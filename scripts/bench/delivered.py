"""A whole EnMAP scene and its Sentinel-2 bands as they are delivered, from a small cube that is mirrored.

The HS drifts, was resampled bilinearly from a turned swath, has two detectors and has empty corners. The MS has haze,
cloud and cloud shadow.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from bench.large_scenes import JPEG_2000, SENTINEL_OFFSET
from bench.rasters import TEN_METRE, TWENTY_METRE, Raster, coarser, create, mirrored, tag_wavelengths
from bench.scenes import SNR
from hsmsfuse.simulation.degradations import Degradations
from hsmsfuse.simulation.observe import noise_sigma

RATIO = 3
_COMPONENTS = 14  # of the ground; only they are resampled
_TURN = np.exp(1j * np.radians(12))  # positions are row + i column, in HS pixels
_DRIFT, _SECOND_DETECTOR = 0.25, 0.25 - 0.17j
_NODATA, _CLOUD = -32768, 9000


def _smooth(name: str, side: int, sigma: float) -> np.ndarray:
    """A field of unit variance, made on a coarse lattice."""
    step = max(int(sigma / 4), 1)
    lattice = Degradations().smooth_field(name, (side // step + 2,) * 2, sigma / step).astype(np.float32)
    return ndimage.zoom(lattice, step, order=1)[:side, :side]


def _swath(components: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The components at these positions, interpolated between the samples of the turned swath."""
    seen, within = np.zeros((len(components), *wanted.shape), np.float32), wanted / _TURN
    for down, across in product((0, 1), repeat=2):
        row, column = np.floor(within.real) + down, np.floor(within.imag) + across
        weight = (1 - np.abs(row - within.real)) * (1 - np.abs(column - within.imag))
        at = RATIO * (row + 1j * column) * _TURN + (1 + 1j) * (RATIO - 1) / 2
        for total, image in zip(seen, components):
            total += weight * ndimage.map_coordinates(image, [at.real, at.imag], mode="reflect")
    return seen


def _hs_bands(cube: Raster, side: int) -> Iterator[np.ndarray]:
    spectra = cube.data.reshape(len(cube.data), -1)
    basis = np.linalg.svd(spectra, full_matrices=False)[0][:, :_COMPONENTS]
    components = ndimage.gaussian_filter(np.tensordot(basis.T, cube.data, 1), (0, 0.45 * RATIO, 0.45 * RATIO))
    nominal = np.tensordot([1, 1j], np.indices((side, side)), 1)
    true = nominal + 0.6 - 0.4j + _DRIFT * (_smooth("down", side, 60) + 1j * _smooth("across", side, 60))
    detectors = _swath(components, true), _swath(components, true + _SECOND_DETECTOR)
    centred = (nominal - (1 + 1j) * side / 2) / _TURN
    outside = np.maximum(np.abs(centred.real), np.abs(centred.imag)) > side / 2 / (_TURN.real + _TURN.imag)
    random = np.random.default_rng(0)
    for band, sigma in enumerate(noise_sigma(cube.data, SNR)):
        values = np.tensordot(basis[band], detectors[int(band >= 0.4 * len(basis))], 1)
        yield np.where(outside, _NODATA, np.rint(values + sigma * random.standard_normal(values.shape, np.float32)))


def write_delivered(folder: Path, cube: Raster, side: int, four_bands: bool) -> tuple[Path, list[Path]]:
    """The HS as int16 in strips, and the MS's bands in lossless JPEG 2000. `side` is in MS pixels."""
    grid, hs, guides = replace(cube.grid, shape=(side, side)), folder / "hs.tif", []
    with create(hs, len(cube.data), coarser(grid, RATIO), "int16", nodata=_NODATA, interleave="band") as dataset:
        for index, band in enumerate(_hs_bands(cube, side // RATIO), 1):
            dataset.write(band.astype("int16"), index)
        tag_wavelengths(dataset, cube.wavelengths)
    cloud = np.clip(3 * (_smooth("cloud", side, 48) - 1.4), 0, 1)
    light = (1 + 0.05 * _smooth("haze", side, 240)) * (1 - 0.7 * np.roll(cloud, (50, 35), (0, 1))) * (1 - cloud)
    random = np.random.default_rng(1)
    for name in TEN_METRE + ([] if four_bands else TWENTY_METRE):
        small, factor = cube.sentinel_2([name]).data, 1 if name in TEN_METRE else 2
        band = mirrored(small[0], side) * light + _CLOUD * cloud
        if factor == 2:
            band = ndimage.gaussian_filter(band, 0.75).reshape(side // 2, 2, -1, 2).mean((1, 3))
        band += noise_sigma(small, SNR)[0] * random.standard_normal(band.shape, np.float32)
        guides.append(folder / f"{name}_{10 * factor}m.jp2")
        with create(guides[-1], 1, coarser(grid, factor), "uint16", **JPEG_2000) as dataset:
            dataset.write(np.rint(band + SENTINEL_OFFSET).clip(1).astype("uint16"), 1)
    return hs, guides
