"""A run's inputs, opened under its limits on threads and memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import rasterio
from threadpoolctl import threadpool_limits

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube
from hsmsfuse.base.progress import Progress
from hsmsfuse.base.resources import Resources
from hsmsfuse.io.image import open_image
from hsmsfuse.io.paths import Source
from hsmsfuse.report import metrics

Image = Source | np.ndarray


@dataclass(frozen=True)
class Run:
    """The open inputs, and how they are to be fused."""

    hs: Cube
    ms: Cube
    reference: Cube | None
    config: Config
    resources: Resources
    progress: Progress
    wald: bool
    started: float

    @property
    def files(self) -> list[Path]:
        cubes = filter(None, (self.hs, self.ms, self.reference))
        return [file for cube in cubes for file in cube.files] + self.config.files()


@contextmanager
def open_run(
    hs: Image,
    ms: Image,
    reference: Image | None,
    config: Config,
    resources: Resources,
    progress: Progress | None = None,
    wald: bool = False,
) -> Iterator[Run]:
    started = perf_counter()
    with limited(resources), ExitStack() as opened:
        cubes = [opened.enter_context(open_image(image, config, role)) for image, role in [(hs, "hs"), (ms, "ms")]]
        truth = None
        if reference is not None:
            truth = opened.enter_context(open_image(reference))
            if config.hs_bands and len(truth.bands) == cubes[0].file_bands:
                truth = opened.enter_context(open_image(reference, Config(hs_bands=config.hs_bands), "hs"))
            metrics.placement(cubes[1].grid, "the output", len(cubes[0].bands), truth)
        yield Run(cubes[0], cubes[1], truth, config, resources, progress or Progress(resources.workers), wald, started)


@contextmanager
def limited(resources: Resources) -> Iterator[None]:
    """One thread in every BLAS and OpenMP: the workers fill the cores, and sums keep their order on any machine."""
    with threadpool_limits(1), rasterio.Env(GDAL_CACHEMAX=resources.gdal_cache):
        yield
