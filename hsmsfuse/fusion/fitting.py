"""The stages that `pipeline.fit` takes in turn. Each chooses whatever the config leaves open."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.radiometry.noise import FEW_BANDS
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.calibration.sensor_model import Sample, SensorModel
from hsmsfuse.fusion.auto import prior as auto
from hsmsfuse.fusion.auto.cone import Cone, fit_cone
from hsmsfuse.fusion.auto.damping import Damping, fit_damping
from hsmsfuse.fusion.auto.strata import MOST_STRATA, Members, Strata, find_strata
from hsmsfuse.fusion.auto.stratified import StratifiedInjection
from hsmsfuse.fusion.auto.unguided import unguided_bands
from hsmsfuse.fusion.guide import GuideDenoiser, fit_guide_denoiser
from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.model import initial_estimate
from hsmsfuse.fusion.paper import prior as paper
from hsmsfuse.fusion.paper.salsa import default_mu
from hsmsfuse.fusion.sharpening import fit_sharpener
from hsmsfuse.fusion.subspace import Subspace, fit_subspace


def subspace_of(sample: Sample, scene: Scene) -> tuple[Subspace, list[np.ndarray], Config]:
    """The subspace, each window's U_H, and the config with `subspace` and `lambda` settled."""
    subspace = _subspace(sample, scene.sensors, scene.config, scene.wavelengths)
    config = replace(scene.config, subspace=subspace.dimension, lambda_=_weight(scene.config))
    if config.lambda_ == 0:
        _check_determined(subspace, scene.sensors)
    return subspace, [subspace.project(observation.hs) for observation in sample.observations], config


def damping_of(sample: Sample, components: list[np.ndarray], subspace: Subspace, scene: Scene) -> Damping:
    if scene.config.model_error and scene.sensors.residual.share:
        return fit_damping(sample, components, subspace.precision, scene.sensors.residual)
    return Damping(subspace.precision)


def cone_of(sample: Sample, subspace: Subspace, damping: Damping, scene: Scene) -> Cone | None:
    pixels = np.concatenate([observation.hs for observation in sample.observations])
    return fit_cone(pixels, subspace, scene.sensors.response.curves, damping.share) if scene.config.remainder else None


def initial_estimates(
    sample: Sample,
    components: list[np.ndarray],
    guides: list[np.ndarray],
    strata: Strata,
    injection: StratifiedInjection,
) -> Iterator[InitialEstimate]:
    for window, hs, guide in zip(sample.parts, components, guides):
        yield initial_estimate(window, hs, guide, strata.shares(window.observation, hs), injection)


def prior_of(
    initials: Iterable[InitialEstimate],
    sensors: SensorModel,
    subspace: Subspace,
    injection: StratifiedInjection,
    damping: Damping,
    config: Config,
    progress: Progress,
) -> tuple[auto.FieldPrior | paper.PatchPrior, Config]:
    """The prior, and the config with the choices that it made. Only the paper's learns from the `initials`."""
    prior: auto.FieldPrior | paper.PatchPrior
    with progress.stage("dictionaries"):
        if config.prior == "field" and config.lambda_:
            prior = auto.FieldPrior(injection, damping, config.lambda_)
        else:
            initials = list(initials)
            prior, config = paper.fit_patch_prior(initials, sensors, subspace, config)
    with progress.stage("stopping rule"):
        if config.iterations is None:
            patches = prior if isinstance(prior, paper.PatchPrior) and prior.dictionaries else None
            config = replace(config, iterations=paper.stopping_rule(patches, list(initials)) if patches else 1)
    return prior, config


def _weight(config: Config) -> float:
    return config.lambda_ if config.lambda_ is not None else auto.LAMBDA if config.prior == "field" else paper.LAMBDA


def strata_of(sample: Sample, components: list[np.ndarray], config: Config) -> tuple[Strata, list[Members]]:
    """Hardie's coefficients are one set for the whole scene."""
    return find_strata(sample, components, MOST_STRATA if config.rough == "adaptive" else 1)


def denoised_guides(
    sample: Sample,
    components: list[np.ndarray],
    strata: Strata,
    members: list[Members],
    scene: Scene,
    progress: Progress,
) -> tuple[GuideDenoiser, list[np.ndarray]]:
    """The denoiser, and what it makes of each window of the sample."""
    guide_denoiser = fit_guide_denoiser(sample, members, scene.sensors, scene.config, progress)
    windows = zip(sample.observations, components)
    images = progress.map(lambda both: guide_denoiser.fine(both[0].block, strata.shares(*both)), windows)
    coarse = scene.pair.coarse
    sharpener = fit_sharpener(sample.parts, images, sample.guiding, coarse, progress) if coarse else None
    if sharpener:
        images = progress.map(lambda both: sharpener(*both), zip(sample.parts, images))
    return replace(guide_denoiser, sharpener=sharpener), images


def completed(config: Config, guide_denoiser: GuideDenoiser, prior: auto.FieldPrior | paper.PatchPrior) -> Config:
    """The config with the values in use for the keys that are still open."""
    if config.solver == "salsa" and config.mu is None:
        config = replace(config, mu=default_mu(prior.ms_matrix, prior.precision))
    if guide_denoiser.denoisers:
        config = replace(
            config,
            patch_size=config.patch_size or guide_denoiser.denoisers[0].side,
            atoms=config.atoms or max(len(denoiser.filters) for denoiser in guide_denoiser.denoisers),
            K=config.K or guide_denoiser.most_atoms,
        )
    return config


def _subspace(sample: Sample, sensors: SensorModel, config: Config, wavelengths: np.ndarray | None) -> Subspace:
    pixels = np.concatenate([observation.block.hs[observation.block.hs_valid] for observation in sample.observations])
    most, components = min(pixels.shape), config.subspace
    if components and components > most:
        raise InputError(f"subspace: {components} is more than the {most} components that the HS can have. Lower it.")
    unguided, noise = np.zeros(pixels.shape[1], bool), sensors.hs_noise
    if config.remainder:  # which alone can restore them
        unguided, noise = unguided_bands(sample, noise)
        pixels, most = pixels[:, ~unguided], min(most, int((~unguided).sum()))
        components = components and min(components, most)
    if components is None and not config.whiten:
        components = min(5 if wavelengths is not None and wavelengths.max() < 1100 else 10, most)
    elif components is None and pixels.shape[1] <= FEW_BANDS:  # their noise is too uncertain to drop any
        components = most
    return fit_subspace(pixels, noise[~unguided], components, config.whiten).among(~unguided, noise)


def _check_determined(subspace: Subspace, sensors: SensorModel) -> None:
    rank = int(np.linalg.matrix_rank(sensors.ms_matrix(subspace.basis), rtol=1e-6))
    if rank < subspace.dimension:
        raise InputError(
            f"lambda: 0 leaves no prior, and the MS bands determine only {rank} of the {subspace.dimension} "
            f"components. Set subspace: {rank}, or a lambda above 0."
        )
