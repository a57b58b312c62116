"""How the output is cut into tiles, and how many are worked on at once."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Window, windows
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.resources import DEFAULT_MEMORY, Resources
from hsmsfuse.fusion.model import Model

_HALO = 4  # HS pixels, beyond the PSF's own width; with it, tiles differ by a few hundredths of the fusion's error
_SIDES = (1024, 512, 384, 256, 128, 64)  # multiples of 16, as the writers need
# Bytes, counted from the arrays that are alive in the U step, and held against the peaks that benchmark_scale measures.
_RESIDENT = 480e6  # libraries, compiled code, the model, and the rows of the inputs that are held
_PER_TAP = 10  # of an HS pixel's footprint: its weight and its index
_PER_HS_VALUE = 24  # the HS, its residual and their copies
_PER_HS_PIXEL = 6000  # its row of the field's matrix, the transpose, and the preconditioner
_PER_COMPONENT = {"field": 20, "patches": 44}  # of an MS pixel: U and its prediction, or SALSA's splits
_PER_MS_VALUE = 40  # the MS as it is read, cleared and denoised, and its features
_PER_MS_PIXEL = 150  # positions, masks and amplitudes


@dataclass(frozen=True)
class Tiling:
    area: Window
    side: int
    halo: int
    workers: int
    memory: int  # the bytes that the run is expected to need

    @property
    def cores(self) -> list[Window]:
        return list(windows(self.area, self.side))


def with_halo(core: slice, halo: int, size: int, cyclic: bool) -> np.ndarray:
    """The sorted indices of a tile along one axis. A cyclic one that wraps has its jump between two halos."""
    indices = np.arange(core.start - halo, core.stop + halo)
    return np.unique(indices % size) if cyclic else indices[(indices >= 0) & (indices < size)]


def plan_tiles(model: Model, area: Window, bands: int, itemsize: int, resources: Resources) -> Tiling:
    """The side follows from the first 2 GB of the budget alone, so the result cannot depend on the workers."""
    geometry, config = model.sensors.geometry, model.config
    reach = _HALO * max(geometry.ratio) + max(model.sensors.psf.sigma) * 2
    halo = 2 * int(np.ceil(max(reach, model.prior.reach(config.iterations or 1)) / 2))
    extent = np.array([axis.stop - axis.start for axis in area])

    def needs(side: int, budget: Resources) -> tuple[float, float]:
        """The bytes of the run itself, and of each worker. One finished tile waits for each, and two are written."""
        core = np.minimum(side, extent)
        finished = core.prod() * bands * itemsize
        working = np.minimum(core + 2 * halo, geometry.ms.shape).prod() * _working_bytes(model, bands)
        return _RESIDENT + 2 * (budget.gdal_cache + finished), working + finished  # codecs hold as much as the cache

    def capacity(side: int, budget: Resources) -> int:
        fixed, each = needs(side, budget)
        return int((budget.memory - fixed) // each)

    if config.tile_size:
        side = -(-config.tile_size // 16) * 16
        if capacity(side, resources) < 1:
            raise InputError(
                f"tile_size: tiles of {side} pixels exceed the memory budget. Lower it, or raise --memory."
            )
    else:
        plain = Resources(1, min(resources.memory, DEFAULT_MEMORY))
        sides = [side for side in _SIDES if side <= max(24 * halo, 256)]
        side = next((side for side in sides if capacity(side, plain) >= (2 if side > 256 else 1)), 32)
    workers = max(min(resources.workers, capacity(side, resources)), 1)
    fixed, each = needs(side, resources)
    return Tiling(area, side, halo, workers, int(fixed + workers * each))


def _working_bytes(model: Model, bands: int) -> float:
    """What a worker holds for each MS pixel of its window."""
    sensors = model.sensors
    taps = np.prod(2 * np.array(sensors.psf.reach) + 1) * (2 if sensors.residual.jitter.present else 1)
    per_hs_pixel = _PER_TAP * taps + _PER_HS_VALUE * bands + _PER_HS_PIXEL
    guides = len(model.injection.injections[0].features.power)
    per_ms_pixel = (
        _PER_COMPONENT[model.config.prior] * model.subspace.dimension + _PER_MS_VALUE * guides + _PER_MS_PIXEL
    )
    return per_ms_pixel + per_hs_pixel / sensors.geometry.mean_ratio**2
