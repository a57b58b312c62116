"""A run's inputs, opened under its limits on threads and memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import cast

import numpy as np
import rasterio
from threadpoolctl import threadpool_limits

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube
from hsmsfuse.base.progress import Progress
from hsmsfuse.base.resources import Resources
from hsmsfuse.io.image import Described, Image, arrays_in, open_described, open_image
from hsmsfuse.io.paths import Source, expand, on_disk
from hsmsfuse.mosaic.assembly import assemble
from hsmsfuse.mosaic.grouping import group
from hsmsfuse.report import metrics
from hsmsfuse.run.watch import Watch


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
    started, watch, progress = perf_counter(), Watch(), progress or Progress(resources.workers)
    names = {"hs": _names(hs), "ms": _names(ms)}
    watch.add(filter(None, map(on_disk, names["hs"] + names["ms"])))
    try:
        with limited(resources), ExitStack() as opened:
            cubes = _open_cubes(hs, ms, reference, config, progress, opened)
            run = Run(*cubes, config, resources, progress, wald, started, names, watch)
            watch.add(file for file in run.files if file not in config.sources)
            yield run
    except Exception:
        watch.check()
        raise


def _names(image: Image) -> list[str]:
    return [] if isinstance(image, np.ndarray) or arrays_in(image) else expand(cast(Source, image))


def _open_cubes(
    hs: Image, ms: Image, reference: Image | None, config: Config, progress: Progress, opened: ExitStack
) -> tuple[Cube, Cube, Cube | None]:
    coarse = opened.enter_context(open_image(hs, config, "hs"))
    fine = _guide(coarse, opened.enter_context(open_described(ms, config, "ms")), config, progress)
    if reference is None:
        return coarse, fine, None
    truth = opened.enter_context(open_image(reference))
    if config.hs_bands and len(truth.bands) == coarse.file_bands:
        truth = opened.enter_context(open_image(reference, Config(hs_bands=config.hs_bands), "hs"))
    metrics.placement(fine.grid, "the output", len(coarse.bands), truth)
    return coarse, fine, truth


def _guide(hs: Cube, described: Described, config: Config, progress: Progress) -> Cube:
    """The MS inputs as one image: a stack of bands, or a mosaic of scenes."""
    if len(described.names) == 1:
        return described.stacked()
    grouping = group(described, config.ms_combine or "auto")
    scenes: list[Cube] = [described.stacked(members) for members in grouping.scenes]
    guide = scenes[0]
    if len(scenes) > 1:
        with progress.stage("mosaic"):
            guide = assemble(hs, scenes, config, progress)
    guide.applied.append(grouping.decision)
    guide.warnings += grouping.warnings
    return guide


@contextmanager
def limited(resources: Resources) -> Iterator[None]:
    """One thread in every BLAS and OpenMP: the workers fill the cores, and sums keep their order on any machine."""
    with threadpool_limits(1), rasterio.Env(GDAL_CACHEMAX=resources.gdal_cache):
        yield
