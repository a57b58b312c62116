"""Learn the model from a sample, stage by stage, choosing whatever the config leaves open."""

from dataclasses import replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.noise import FEW_BANDS
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.calibration.sensors import Sample, Sensors
from hsmsfuse.fusion.auto import prior as auto
from hsmsfuse.fusion.auto.damping import Damping, fit_damping
from hsmsfuse.fusion.auto.features import CENTRES, Features, Guide, fit_features
from hsmsfuse.fusion.auto.gains import Gains, fit_gains, plain_gains
from hsmsfuse.fusion.cleaning import Cleaner, fit_cleaner
from hsmsfuse.fusion.model import Model, start_from
from hsmsfuse.fusion.paper import prior as paper
from hsmsfuse.fusion.paper.salsa import default_mu
from hsmsfuse.fusion.sharpening import fit_sharpener
from hsmsfuse.fusion.subspace import Subspace, fit_subspace
from hsmsfuse.fusion.uncertainty import fit_uncertainty


def fit_model(sample: Sample, scene: Scene, progress: Progress) -> Model:
    sensors, config, observations = scene.sensors, scene.config, sample.observations
    valid = sample.guiding
    weight = config.lambda_ if config.lambda_ is not None else auto.LAMBDA if config.prior == "field" else paper.LAMBDA
    with progress.stage("subspace"):
        subspace = _subspace(sample, sensors, config, scene.wavelengths)
        config = replace(config, subspace=subspace.planes, lambda_=weight)
        if weight == 0:
            _check_determined(subspace, sensors)
    with progress.stage("dictionaries"):
        cleaner = fit_cleaner(sample, sensors, config)
        images = progress.map(cleaner.fine, [seen.block for seen in observations])
        if scene.pair.coarse and (sharpener := fit_sharpener(sample.parts, images, valid, scene.pair.coarse)):
            cleaner = replace(cleaner, sharpener=sharpener)
            images = progress.map(lambda both: sharpener(*both), zip(sample.parts, images))
    with progress.stage("gains"):
        planes = [subspace.project(seen.hs) for seen in observations]
        damping = Damping(subspace.precision)
        if config.model_error:
            damping = fit_damping(sample, planes, subspace.precision, sensors.misfit)
        features = fit_features(images, valid, sensors.geometry.ratio, CENTRES * (config.rough == "adaptive"), damping.junk)
        guides = [features.guide(image) for image in images]
        gains = _gains(sample, guides, planes, features, damping, config)
    prior: auto.FieldPrior | paper.PatchPrior
    if config.prior == "field" and weight:
        prior = auto.FieldPrior(gains, damping, weight)
    else:
        starts = [start_from(part, guide, subspace, gains) for part, guide in zip(sample.parts, guides)]
        with progress.stage("dictionaries"):
            prior, config = paper.fit_patch_prior(starts, sensors, subspace, config)
        if prior.dictionaries and config.iterations is None:
            with progress.stage("stopping rule"):
                config = replace(config, iterations=paper.stopping_rule(prior, starts))
    misfit = sensors.misfit
    uncertainty = fit_uncertainty(sample, guides, gains, subspace, cleaner.noise_left, misfit.rest_share / (misfit.share or 1), damping.junk)
    return Model(_completed(config, cleaner, prior), sensors, subspace, cleaner, gains, damping, prior, uncertainty)


def _gains(
    sample: Sample, guides: list[Guide], planes: list[np.ndarray], features: Features, damping: Damping, config: Config
) -> Gains:
    if config.rough == "adaptive":
        return fit_gains(sample, guides, planes, features, damping)
    plain = plain_gains(sample, guides, planes, features)
    if config.prior == "patches":
        return plain
    with_field = fit_gains(sample, guides, planes, features, damping)
    return replace(with_field, weights=np.c_[plain.weights[:, :-1], with_field.weights[:, -1]])


def _completed(config: Config, cleaner: Cleaner, prior: auto.FieldPrior | paper.PatchPrior) -> Config:
    """The config with the values in use for the keys that are still open."""
    if config.solver == "salsa" and config.mu is None:
        config = replace(config, mu=default_mu(prior.ms_matrix, prior.precision))
    if denoiser := cleaner.denoiser:
        config = replace(
            config,
            patch_size=config.patch_size or denoiser.side,
            atoms=config.atoms or len(denoiser.filters),
            K=config.K or int(denoiser.sparsity.max()),
        )
    return replace(config, iterations=1) if config.iterations is None else config


def _subspace(sample: Sample, sensors: Sensors, config: Config, wavelengths: np.ndarray | None) -> Subspace:
    pixels = np.concatenate([seen.block.hs[seen.block.hs_valid] for seen in sample.observations])
    most, planes = min(pixels.shape), config.subspace
    if planes and planes > most:
        raise InputError(f"subspace: {planes} is more than the {most} planes that the HS can have. Lower it.")
    if planes is None and not config.whiten:
        planes = min(5 if wavelengths is not None and wavelengths.max() < 1100 else 10, most)
    elif planes is None and pixels.shape[1] <= FEW_BANDS:  # their noise is too uncertain to drop any
        planes = most
    return fit_subspace(pixels, sensors.hs_noise, planes, config.whiten)


def _check_determined(subspace: Subspace, sensors: Sensors) -> None:
    rank = int(np.linalg.matrix_rank(sensors.ms_matrix(subspace.basis), rtol=1e-6))
    if rank < subspace.planes:
        raise InputError(
            f"lambda: 0 leaves no prior, and the MS bands determine only {rank} of the {subspace.planes} planes. "
            f"Set subspace: {rank}, or a lambda above 0."
        )
