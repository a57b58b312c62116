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
from hsmsfuse.io.paths import Source, expand, on_disk
from hsmsfuse.io.rasters.stored import ArrayCube
from hsmsfuse.report import metrics
from hsmsfuse.run.watch import Watch

Image = Source | np.ndarray | ArrayCube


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
    names: dict[str, list[str]]  # of the two inputs, with patterns expanded
    watch: Watch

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
    """If an input changes meanwhile, that is given as the cause of whatever goes wrong."""
    started, watch = perf_counter(), Watch()
    names = {"hs": _names(hs), "ms": _names(ms)}
    watch.add(filter(None, map(on_disk, names["hs"] + names["ms"])))
    try:
        with limited(resources), ExitStack() as opened:
            cubes = _open_cubes(hs, ms, reference, config, opened)
            run = Run(*cubes, config, resources, progress or Progress(resources.workers), wald, started, names, watch)
            watch.add(file for file in run.files if file not in config.sources)
            yield run
    except Exception:
        watch.check()
        raise


def _names(image: Image) -> list[str]:
    return [] if isinstance(image, np.ndarray | ArrayCube) else expand(image)


def _open_cubes(
    hs: Image, ms: Image, reference: Image | None, config: Config, opened: ExitStack
) -> tuple[Cube, Cube, Cube | None]:
    coarse, fine = (opened.enter_context(open_image(image, config, role)) for image, role in [(hs, "hs"), (ms, "ms")])
    if reference is None:
        return coarse, fine, None
    truth = opened.enter_context(open_image(reference))
    if config.hs_bands and len(truth.bands) == coarse.file_bands:
        truth = opened.enter_context(open_image(reference, Config(hs_bands=config.hs_bands), "hs"))
    metrics.placement(fine.grid, "the output", len(coarse.bands), truth)
    return coarse, fine, truth


@contextmanager
def limited(resources: Resources) -> Iterator[None]:
    """One thread in every BLAS and OpenMP: the workers fill the cores, and sums keep their order on any machine."""
    with threadpool_limits(1), rasterio.Env(GDAL_CACHEMAX=resources.gdal_cache):
        yield
