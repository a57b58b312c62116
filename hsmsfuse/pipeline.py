"""Internal. The method, stage by stage: fit once to a sample, then apply tile by tile. Presets only choose values."""

from contextlib import closing

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, moved
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.base.resources import Resources
from hsmsfuse.calibration.scene import understand
from hsmsfuse.fusion import advice, fitting
from hsmsfuse.fusion.auto.regions import fit_regions
from hsmsfuse.fusion.model import Model
from hsmsfuse.fusion.uncertainty import fit_uncertainty
from hsmsfuse.io.output.writer import Write
from hsmsfuse.tiles.plan import Plan, make_plan
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally, check_finished
from hsmsfuse.tiles.tile import TileMaker


def fit(hs: Cube, ms: Cube, config: Config, dtype: str | None, resources: Resources, progress: Progress) -> Plan:
    scene, sample = understand(hs, ms, config, progress)  # the sensors: shifts, blur, response, noise and misfit
    with progress.stage("subspace"):  # PCA gives H
        subspace, planes, chosen = fitting.subspace_of(sample, scene)
        landscapes, members = fitting.landscapes_of(sample, planes, chosen)
    with progress.stage("dictionaries"):  # auto: SPAMS and Wiener dictionaries denoise the MS
        cleaner, guides = fitting.cleaned(sample, planes, landscapes, members, scene, progress)
    with progress.stage("gains"):  # of the rough estimate: Hardie's, or adaptive ones for each landscape
        damping = fitting.damping_of(sample, planes, subspace, scene)
        regions = fit_regions(sample, guides, planes, members, damping, chosen, progress)
        uncertainty = fit_uncertainty(sample, guides, subspace, cleaner.noise_left, scene.sensors.misfit, damping.junk)
    # The U step's prior: the paper's dictionaries by SPAMS, with its stopping rule, or auto's random field.
    starts = fitting.starts_of(sample, planes, guides, landscapes, regions)
    prior, chosen = fitting.prior_of(starts, scene.sensors, subspace, regions, damping, chosen, progress)
    chosen = fitting.completed(chosen, cleaner, prior)
    model = Model(chosen, scene.sensors, subspace, landscapes, cleaner, regions, damping, prior, uncertainty)
    scene.warnings.extend(advice.advise(config, model, sample, members))
    return make_plan(scene, sample, model, dtype, resources)


def apply(
    plan: Plan, progress: Progress, write: Write, preview: Preview | None = None, write_quality: Write | None = None
) -> Tally:
    """In each tile: reconcile the images, make the rough estimate, take the U steps, add the remainder, and X = H U.

    The paper's U steps are `fusion.paper.alternation`, with OMP, least squares and SALSA. Tiles are written in order.
    """
    tiling, total, make = plan.tiling, Tally(), TileMaker(plan, preview, bool(write_quality))
    with progress.stage("tiles"), closing(in_order(make, tiling.cores, tiling.workers)) as tiles:
        for tile in progress.track(tiles, len(tiling.cores), "tiles"):
            window = moved(tile.core, -tiling.area[0].start, -tiling.area[1].start)
            write(window, tile.stored)
            if write_quality and tile.quality is not None:
                write_quality(window, tile.quality)
            total += tile.tally
    check_finished(total, plan.scene)
    return total
