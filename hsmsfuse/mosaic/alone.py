"""One scene by itself against the HS: whether it shows the same place, and how the two relate.

Each scene is checked before any is chosen, since a patchwork of the best-fitting parts would match any HS too well.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from rasterio.warp import transform_bounds

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Grid, Window, runs
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.base.statistics import Linear
from hsmsfuse.calibration.registration.coregister import coregister
from hsmsfuse.calibration.registration.global_shift import typical_psf
from hsmsfuse.calibration.registration.state import RegisteredSample, Registration
from hsmsfuse.calibration.registration.verification import Match
from hsmsfuse.calibration.sampling.pair import Pair
from hsmsfuse.calibration.sampling.patches import Patch, fit_hs_to_ms, gathered
from hsmsfuse.calibration.sampling.sample import draw_sample
from hsmsfuse.mosaic.bands import scene_fields
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.projection import carried

_QUICK_BLOCKS = 5  # of the sample, for the first attempt


class Unusable(Exception):
    """The scene can be read, but holds too little over the HS."""


@dataclass(kw_only=True, eq=False)
class _Watched(Cube):
    """Tells whether an error came from the file. A damaged scene must stop the run, and not be left out."""

    source: Cube
    is_reading: bool = False

    def read(self, window: Window) -> np.ndarray:
        return self._watched(self.source.read, window)

    def clouds(self, window: Window) -> np.ndarray | None:
        return self._watched(self.source.clouds, window)

    def _watched(self, read: Callable[[Window], Any], window: Window) -> Any:
        self.is_reading = True
        result = read(window)
        self.is_reading = False
        return result


@dataclass(frozen=True, eq=False)
class Alone:
    pair: Pair
    nominal: Geometry
    blocks: list[Block]
    config: Config
    sample: RegisteredSample
    match: Match
    warnings: list[str]  # of the sample

    @classmethod
    def of(cls, hs: Cube, scene: Cube, grid: Grid, config: Config) -> "Alone":
        """`grid` is the one in whose CRS the config's bounds are.

        One shift on part of the sample settles most scenes. Only one that fails gets the whole co-registration.
        """
        bounds, warnings = config.bounds, list[str]()
        if bounds and grid.crs != scene.grid.crs:
            bounds = transform_bounds(grid.crs, scene.grid.crs, *bounds)
        config = replace(config, bounds=bounds, boundary="open", decimation=None, psf=None, mismatch="warn")
        watched = _Watched(**scene_fields(scene), source=scene)
        try:
            pair, geometry, blocks = draw_sample(hs, watched, config, warnings)
            config = replace(config, shift=None, local_shift=False, band_shifts=False, model_error=False)
            registered = _registered(blocks[:_QUICK_BLOCKS], geometry, config)
            quick = cls(replace(pair, ms=scene), geometry, blocks, config, *registered, warnings)
            return quick if quick.match.matched else quick.thorough
        except InputError as error:
            raise (error if watched.is_reading else Unusable(error)) from None

    @cached_property
    def thorough(self) -> "Alone":
        """With the whole sample, and a shift that varies over the scene."""
        if self.config.local_shift:
            return self
        config = replace(self.config, local_shift=True)
        sample, match = _registered(self.blocks, self.nominal, config)
        return replace(self, config=config, sample=sample, match=match)

    @property
    def bands(self) -> np.ndarray:
        """Those that can guide, the fine ones first."""
        return np.r_[self.pair.ms_bands, self.pair.coarse_bands]

    @staticmethod
    def ms_of(block: Block) -> np.ndarray:
        """With all of `bands`."""
        return block.ms if block.coarse is None else np.dstack([block.ms, block.coarse])

    @cached_property
    def patches(self) -> list[Patch]:
        """The trusted part of the sample, with all of `bands`."""
        sample, patches = self.sample, []
        for block, trusted in zip(sample.blocks, sample.trusted):
            patch = Patch.of(replace(block, ms=self.ms_of(block)), sample.bands.components, sample.geometry, sample.psf)
            patches.append(replace(patch, valid=trusted.valid, lenient=trusted.lenient))
        return patches

    @cached_property
    def places(self) -> np.ndarray:
        """The HS positions of the trusted pixels."""
        return gathered(self.patches, [positions(block.hs_rows, block.hs_columns) for block in self.sample.blocks])

    @cached_property
    def _hs_to_ms(self) -> Linear:
        return self.sample.bands.components.then(fit_hs_to_ms(self.patches))

    def hs_to_ms(self, bands: list[int]) -> Linear:
        """From the HS's bands in use to these bands of the scene."""
        at = self.columns(bands)
        return Linear(self._hs_to_ms.weights[:, at], self._hs_to_ms.offset[at])

    def degraded(self, bands: list[int]) -> list[np.ndarray]:
        """These bands on the HS grid, for each patch."""
        return [patch.degraded[..., self.columns(bands)] for patch in self.patches]

    def columns(self, bands: list[int]) -> list[int]:
        """Where these bands of the scene stand in `bands`."""
        return [self.bands.tolist().index(band) for band in bands]

    def spectra(self) -> np.ndarray:
        """The trusted pixels with every band of the HS, since another scene's sample may keep other bands."""
        windows = [(runs(block.hs_rows)[0], runs(block.hs_columns)[0]) for block in self.sample.blocks]
        return gathered(self.patches, [np.moveaxis(self.pair.hs.read(window), 0, -1) for window in windows])

    def shift_near(self, other: "Alone", grid: Grid) -> np.ndarray:
        """The HS's shift against this scene, in pixels of `grid`, over the third of it that is nearest the other."""
        distance = np.linalg.norm(self.places - other.places.mean(0), axis=1)
        near, geometry = self.places[distance <= np.quantile(distance, 1 / 3)], self.sample.geometry
        return np.mean(carried(geometry.to_ms(near), geometry.ms, grid) - carried(near, geometry.hs, grid), 0)


def _registered(blocks: list[Block], geometry: Geometry, config: Config) -> tuple[RegisteredSample, Match]:
    start = Registration(geometry, typical_psf(geometry))
    return coregister(RegisteredSample.of(blocks, start, None, Progress()), config, [])
