"""How the output is cut into tiles, and how many are worked on at once."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cube import Window, windows
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.resources import DEFAULT_MEMORY, Resources
from hsmsfuse.fusion.model import Model

_RESIDENT = 420e6  # bytes of libraries, compiled code and model
_HALO = 4  # HS pixels, beyond the PSF's own width


@dataclass(frozen=True)
class Tiling:
    area: Window
    side: int
    halo: int
    workers: int

    @property
    def cores(self) -> list[Window]:
        return list(windows(self.area, self.side))


def with_halo(core: slice, halo: int, size: int, cyclic: bool) -> np.ndarray:
    """The sorted indices of a tile along one axis. A cyclic one that wraps has its jump between two halos."""
    indices = np.arange(core.start - halo, core.stop + halo)
    return np.unique(indices % size) if cyclic else indices[(indices >= 0) & (indices < size)]


def plan_tiles(model: Model, area: Window, bands: int, itemsize: int, resources: Resources) -> Tiling:
    """The side follows from the memory budget alone, so the result cannot depend on the number of workers."""
    geometry, config = model.sensors.geometry, model.config
    reach = _HALO * max(geometry.ratio) + max(model.sensors.psf.deviation) * 2
    reach = max(reach, model.prior.reach(config.iterations or 1))
    halo = 2 * int(np.ceil(reach / 2))
    extent = np.array([axis.stop - axis.start for axis in area])
    plain = Resources(1, min(resources.memory, DEFAULT_MEMORY))  # what lies above it only adds workers

    def capacity(side: int, budget: Resources = resources) -> int:
        """How many workers fit, with one finished tile waiting for each and one being written."""
        spare = budget.memory - budget.gdal_cache - _RESIDENT
        core = np.minimum(side, extent)
        pixels = np.minimum(core + 2 * halo, geometry.ms.shape).prod()
        taps = np.prod(2 * np.array(model.sensors.psf.reach) + 1)
        per_hs_pixel = 10 * taps + 24 * bands + 6000
        per_ms_pixel = (
            (44 if config.prior == "patches" else 20) * model.subspace.planes + 40 * len(model.sensors.ms_noise) + 150
        )
        finished = core.prod() * bands * itemsize
        working = pixels * (per_ms_pixel + per_hs_pixel / geometry.mean_ratio**2)
        return int((spare - 2 * finished) // (working + finished))

    if config.tile_size:
        side = -(-config.tile_size // 16) * 16
        if capacity(side) < 1:
            raise InputError(
                f"tile_size: tiles of {side} pixels exceed the memory budget. Lower it, or raise --memory."
            )
    else:
        sides = [side for side in (1024, 512, 256, 128, 64) if side <= max(16 * halo, 256)]
        side = next((side for side in sides if capacity(side, plain) >= (4 if side > 256 else 1)), 32)
    return Tiling(area, side, halo, max(min(resources.workers, capacity(side)), 1))
