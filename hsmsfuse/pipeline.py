"""The method, stage by stage: fit once to a sample, then apply tile by tile. Presets only choose values."""

from contextlib import closing

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, moved
from hsmsfuse.base.progress import Progress, in_order
from hsmsfuse.base.resources import Resources
from hsmsfuse.calibration.scene import calibrate_scene
from hsmsfuse.fusion import advice, fitting
from hsmsfuse.fusion.auto.stratified import fit_stratified
from hsmsfuse.fusion.model import Model
from hsmsfuse.fusion.uncertainty import fit_uncertainty
from hsmsfuse.io.output.writer import Write
from hsmsfuse.tiles.plan import Plan, make_plan
from hsmsfuse.tiles.preview import Preview
from hsmsfuse.tiles.tally import Tally, check_finished
from hsmsfuse.tiles.tile import TileMaker


def fit(hs: Cube, ms: Cube, config: Config, dtype: str | None, resources: Resources, progress: Progress) -> Plan:
    """The stages' names are those of the report's `seconds`."""
    scene, sample = calibrate_scene(hs, ms, config, progress)  # co-registration, PSF, spectral response and noise
    with progress.stage("subspace"):  # PCA gives H
        subspace, components, chosen = fitting.subspace_of(sample, scene)
        strata, members = fitting.strata_of(sample, components, chosen)
    with progress.stage("dictionaries"):
        guide_denoiser, guides = fitting.denoised_guides(sample, components, strata, members, scene, progress)
    with progress.stage("gains"):  # the injection coefficients: Hardie's, or nonlinear ones for each stratum
        damping = fitting.damping_of(sample, components, subspace, scene)
        injection = fit_stratified(sample, guides, components, members, damping, chosen, progress)
        uncertainty = fit_uncertainty(
            sample,
            guides,
            components,
            subspace,
            guide_denoiser.error,
            scene.sensors,
            damping.spurious,
            config.whole_residual,
        )
    # The U step's prior: the paper's dictionaries, with its stopping rule, or the default's random field.
    initials = fitting.initial_estimates(sample, components, guides, strata, injection)
    prior, chosen = fitting.prior_of(initials, scene.sensors, subspace, injection, damping, chosen, progress)
    chosen = fitting.completed(chosen, guide_denoiser, prior)
    cone = fitting.cone_of(sample, subspace, damping, scene)
    model = Model(chosen, scene.sensors, subspace, strata, guide_denoiser, injection, damping, prior, uncertainty, cone)
    scene.warnings.extend(advice.advise(config, model))
    return make_plan(scene, sample, model, dtype, resources)


def apply(
    plan: Plan, progress: Progress, write: Write, preview: Preview | None = None, write_quality: Write | None = None
) -> Tally:
    """In each tile: correct the images, make the initial estimate, take the U steps, restore the HS, and expand.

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
