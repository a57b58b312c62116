"""The scenes of a folder, the pairs that are simulated from them, and errors against their references."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from bench.rasters import USUAL_PSF, Raster, read, read_reference
from hsmsfuse.base.config.loading import load_config
from hsmsfuse.simulation.degradations import parse_degradations
from hsmsfuse.simulation.observe import Simulated, simulate

RATIO, SNR = 4, 35
USUAL = {"decimation": RATIO, "psf": USUAL_PSF, "snr_hs": SNR, "snr_ms": SNR}
MARGIN = 8  # MS pixels at the edge that no error counts, since a displaced HS does not see them
_SHORT_WAVE = 2300  # nanometres that a cube must reach to give Sentinel-2's last band


@dataclass(frozen=True)
class Scene:
    folder: Path
    repeats: bool  # whether an earlier scene has the same reference, with another guide
    has_swir: bool

    @property
    def name(self) -> str:
        return self.folder.name

    def truth(self, multiple: int = RATIO) -> Raster:
        return read_reference(self.folder / "reference.tif").trimmed(multiple)

    def own_guide(self) -> dict[str, Any]:
        """The `srf` key of the scene's MS, for the bands of `truth`."""
        srf = np.loadtxt(self.folder / "srf.csv", delimiter=",", ndmin=2)
        return {"srf": srf[:, read(self.folder / "reference.tif").live].tolist()}


def find_scenes(folder: Path) -> list[Scene]:
    scenes, seen = [], set()
    for config in sorted([*folder.glob("sensor.yaml"), *folder.glob("*/sensor.yaml")]):
        cube = read_reference(config.parent / "reference.tif")
        if cube.wavelengths is None:
            raise click.ClickException(f"{config.parent / 'reference.tif'} has no wavelengths.")
        digest = hashlib.sha256(cube.data.tobytes()).digest()
        scenes.append(Scene(config.parent.resolve(), digest in seen, cube.wavelengths.max() >= _SHORT_WAVE))
        seen.add(digest)
    if not scenes:
        raise click.UsageError(f"{folder} holds no sensor.yaml")
    return scenes


def observe(truth: Raster, keys: dict[str, Any], *degradations: str) -> tuple[Raster, Raster, Simulated]:
    """The HS and the MS that `hsmsfuse simulate` makes, with the usual sensors except for `keys`."""
    pair = simulate(truth.as_cube(), load_config(USUAL, keys), 0, parse_degradations(degradations))
    return Raster(pair.hs, pair.hs_grid, truth.wavelengths), Raster(pair.ms, pair.ms_grid), pair


def pixel_errors(cube: np.ndarray, truth: Raster) -> np.ndarray:
    """The RMS over bands, inside the margin."""
    return np.sqrt(np.square(inner(cube) - inner(truth.data)).mean(0))


def rmse(cube: np.ndarray, truth: Raster) -> float:
    """Inside the margin. A hole in the cube makes it NaN, so that none can hide."""
    return rms(pixel_errors(cube, truth))


def inner(image: np.ndarray) -> np.ndarray:
    return image[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values, dtype=float).mean()))
