"""Learn the model from a sample, stage by stage, choosing whatever the config leaves open."""

from dataclasses import replace

import numpy as np

from hsmsfuse.config import Config, check_sparsity
from hsmsfuse.errors import InputError
from hsmsfuse.fusion import solvers
from hsmsfuse.fusion.denoise import fit_denoiser
from hsmsfuse.fusion.features import Guide, fit_features
from hsmsfuse.fusion.gains import fit_gains
from hsmsfuse.fusion.model import Cleaner, Model
from hsmsfuse.fusion.patches import fit_dictionaries, sample_patches
from hsmsfuse.fusion.subspace import Subspace, fit_subspace
from hsmsfuse.progress import Progress
from hsmsfuse.sensors.calibration import Sample, Sensors
from hsmsfuse.sensors.noise import FEW_BANDS

_PAPER_LAMBDA, _PAPER_K, _PAPER_PATCH_SIZE, _PAPER_ATOMS = 25.0, 4, 6, 256
_MOST_ALTERNATIONS = 5  # beyond these the objective still falls, but the error rises
_SETTLED = 0.02  # relative fall of the objective
_MOST_PATCH_VALUES = 1024


def fit_model(
    sample: Sample, sensors: Sensors, config: Config, wavelengths: np.ndarray | None, progress: Progress
) -> Model:
    observations = sample.observations
    valid = [seen.block.ms_valid for seen in observations]
    with progress.stage("subspace"):
        subspace = _subspace(sample, sensors, config, wavelengths)
        weight = config.lambda_ if config.lambda_ is not None else 1.0 if config.prior == "field" else _PAPER_LAMBDA
        config = replace(config, subspace=subspace.planes, lambda_=weight)
        if weight == 0:
            _check_determined(subspace, sensors)
    with progress.stage("dictionaries"):
        cleaner = _cleaner(sample, sensors, config)
        images = progress.map(cleaner, [seen.block for seen in observations])
    with progress.stage("gains"):
        adaptive = config.rough == "adaptive"
        features = fit_features(images, valid, sensors.geometry.ratio, adaptive)
        guides = [features.guide(image) for image in images]
        planes = [subspace.project(seen.hs) for seen in observations]
        gains = fit_gains(sample, guides, planes, subspace.precision, features, adaptive, config.prior == "field")
    model = Model(config, sensors, subspace, cleaner, gains)
    if config.solver == "salsa" and config.mu is None:
        ms_matrix = model.ms_matrix[: 0 if model.uses_field else None]
        model = _choose(model, mu=solvers.default_mu(ms_matrix, model.prior_precision()))
    if config.prior == "patches" and weight and config.iterations != 0:
        with progress.stage("dictionaries"):
            model = _with_dictionaries(model, sample, guides)
    elif cleaner.denoiser:
        denoiser = cleaner.denoiser
        most = int(denoiser.sparsity.max())
        model = _choose(
            model, patch_size=denoiser.side, atoms=config.atoms or len(denoiser.filters), K=config.K or most
        )
    if config.iterations is None:
        with progress.stage("stopping rule"):
            model = _choose(model, iterations=_alternations(model, sample, guides) if model.dictionaries else 1)
    return model


def _choose(model: Model, **choices: object) -> Model:
    return replace(model, config=replace(model.config, **choices))  # type: ignore[arg-type]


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


def _cleaner(sample: Sample, sensors: Sensors, config: Config) -> Cleaner:
    blocks = [seen.block for seen in sample.observations]
    mean = np.concatenate([block.ms[block.ms_valid] for block in blocks]).mean(0, dtype=float)
    cleaner = Cleaner(mean, sensors.ms_noise)
    if not config.denoise:
        return cleaner
    if config.patch_size and config.patch_size**2 * len(mean) > _MOST_PATCH_VALUES:
        raise InputError(f"patch_size: a patch of all MS bands may hold {_MOST_PATCH_VALUES} values. Lower it.")
    images, valid = [cleaner(block) for block in blocks], [block.ms_valid for block in blocks]
    return replace(cleaner, denoiser=fit_denoiser(images, valid, config.patch_size, config.atoms, config.K))


def _with_dictionaries(model: Model, sample: Sample, guides: list[Guide]) -> Model:
    config = model.config
    side, atoms = config.patch_size or _PAPER_PATCH_SIZE, config.atoms or _PAPER_ATOMS
    sparsity = config.K or min(_PAPER_K, atoms)
    check_sparsity(sparsity, side, atoms)
    images = [model.rough(seen, guide).reshape(*seen.shape, -1) for seen, guide in zip(sample.observations, guides)]
    patches = sample_patches(images, [seen.covered for seen in sample.observations], side, 12_800)
    if not len(patches):
        raise InputError(f"patch_size: the scene holds no gapless patch of {side} x {side} pixels. Lower it.")
    model = replace(model, dictionaries=fit_dictionaries(patches, atoms, sparsity))
    return _choose(model, patch_size=side, atoms=atoms, K=sparsity)


def _alternations(model: Model, sample: Sample, guides: list[Guide]) -> int:
    """How many alternations settle the objective on the fullest block. Every tile then runs that many."""
    fullest = int(np.argmax([seen.used.sum() for seen in sample.observations]))
    trial, before = _choose(model, solver="direct"), np.inf
    for count, step in enumerate(trial.steps(sample.observations[fullest], guides[fullest]), 1):
        assert step.ms_cost is not None
        objective = float(step.hs_cost.sum() + step.ms_cost.sum())
        if count == _MOST_ALTERNATIONS or before - objective < _SETTLED * objective:
            break
        before = objective
    return count
