"""The stages that `pipeline.fit` takes in turn. Each chooses whatever the config leaves open."""

from collections.abc import Iterable, Iterator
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
from hsmsfuse.fusion.auto.landscapes import MOST_LANDSCAPES, Landscapes, Members, find_landscapes
from hsmsfuse.fusion.auto.regions import Regions
from hsmsfuse.fusion.cleaning import Cleaner, fit_cleaner
from hsmsfuse.fusion.model import start_from
from hsmsfuse.fusion.paper import prior as paper
from hsmsfuse.fusion.paper.salsa import default_mu
from hsmsfuse.fusion.sharpening import fit_sharpener
from hsmsfuse.fusion.start import Start
from hsmsfuse.fusion.subspace import Subspace, fit_subspace


def subspace_of(sample: Sample, scene: Scene) -> tuple[Subspace, list[np.ndarray], Config]:
    """The subspace, each window's U_H, and the config with `subspace` and `lambda` settled."""
    subspace = _subspace(sample, scene.sensors, scene.config, scene.wavelengths)
    config = replace(scene.config, subspace=subspace.planes, lambda_=_weight(scene.config))
    if config.lambda_ == 0:
        _check_determined(subspace, scene.sensors)
    return subspace, [subspace.project(seen.hs) for seen in sample.observations], config


def damping_of(sample: Sample, planes: list[np.ndarray], subspace: Subspace, scene: Scene) -> Damping:
    if scene.config.model_error and scene.sensors.misfit.share:
        return fit_damping(sample, planes, subspace.precision, scene.sensors.misfit)
    return Damping(subspace.precision)


def starts_of(
    sample: Sample, planes: list[np.ndarray], guides: list[np.ndarray], landscapes: Landscapes, regions: Regions
) -> Iterator[Start]:
    for window, hs, guide in zip(sample.parts, planes, guides):
        yield start_from(window, hs, guide, landscapes.shares(window.seen, hs), regions)


def prior_of(
    starts: Iterable[Start],
    sensors: Sensors,
    subspace: Subspace,
    regions: Regions,
    damping: Damping,
    config: Config,
    progress: Progress,
) -> tuple[auto.FieldPrior | paper.PatchPrior, Config]:
    """The prior, and the config with the choices that it made. Only the paper's learns from the sample's `starts`."""
    prior: auto.FieldPrior | paper.PatchPrior
    with progress.stage("dictionaries"):
        if config.prior == "field" and config.lambda_:
            prior = auto.FieldPrior(regions, damping, config.lambda_)
        else:
            starts = list(starts)
            prior, config = paper.fit_patch_prior(starts, sensors, subspace, config)
    with progress.stage("stopping rule"):
        if config.iterations is None:
            patches = prior if isinstance(prior, paper.PatchPrior) and prior.dictionaries else None
            config = replace(config, iterations=paper.stopping_rule(patches, list(starts)) if patches else 1)
    return prior, config


def _weight(config: Config) -> float:
    return config.lambda_ if config.lambda_ is not None else auto.LAMBDA if config.prior == "field" else paper.LAMBDA


def landscapes_of(sample: Sample, planes: list[np.ndarray], config: Config) -> tuple[Landscapes, list[Members]]:
    """Hardie's gains are one set for the whole scene."""
    return find_landscapes(sample, planes, MOST_LANDSCAPES if config.rough == "adaptive" else 1)


def cleaned(
    sample: Sample,
    planes: list[np.ndarray],
    landscapes: Landscapes,
    members: list[Members],
    scene: Scene,
    progress: Progress,
) -> tuple[Cleaner, list[np.ndarray]]:
    """The cleaner, and what it makes of each window of the sample."""
    cleaner = fit_cleaner(sample, members, scene.sensors, scene.config, progress)
    windows = zip(sample.observations, planes)
    images = progress.map(lambda both: cleaner.fine(both[0].block, landscapes.shares(*both)), windows)
    sharpener = fit_sharpener(sample.parts, images, sample.guiding, scene.pair.coarse) if scene.pair.coarse else None
    if sharpener:
        images = progress.map(lambda both: sharpener(*both), zip(sample.parts, images))
    return replace(cleaner, sharpener=sharpener), images


def completed(config: Config, cleaner: Cleaner, prior: auto.FieldPrior | paper.PatchPrior) -> Config:
    """The config with the values in use for the keys that are still open."""
    if config.solver == "salsa" and config.mu is None:
        config = replace(config, mu=default_mu(prior.ms_matrix, prior.precision))
    if cleaner.denoisers:
        config = replace(
            config,
            patch_size=config.patch_size or cleaner.denoisers[0].side,
            atoms=config.atoms or max(len(denoiser.filters) for denoiser in cleaner.denoisers),
            K=config.K or cleaner.most_atoms,
        )
    return config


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
