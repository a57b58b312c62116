"""`prior: patches`: the paper's objective, set up for one window, and its dictionaries learned from the sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.config.loading import check_sparsity
from hsmsfuse.base.errors import InputError
from hsmsfuse.calibration.sensor_model import SensorModel
from hsmsfuse.fusion.conjugate import Gram
from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.paper.alternation import alternate, alternations_needed
from hsmsfuse.fusion.paper.dictionaries import Dictionaries, fit_dictionaries, training_patches
from hsmsfuse.fusion.paper.hardie import hardie_estimate
from hsmsfuse.fusion.patches import sample_patches
from hsmsfuse.fusion.solvers import Problem, Solver, Step, direct
from hsmsfuse.fusion.subspace import Subspace

LAMBDA, _K, _PATCH_SIZE, _ATOMS = 25.0, 4, 6, 256  # those of the authors' release


@dataclass(frozen=True)
class PatchPrior:
    """The term (λ/2) ‖U - Ū‖², and the MS's own term beside it."""

    sensors: SensorModel
    subspace: Subspace
    weight: float  # λ
    dictionaries: Dictionaries | None = None

    @property
    def ms_matrix(self) -> np.ndarray:
        return self.sensors.ms_matrix(self.subspace.basis)

    @property
    def precision(self) -> np.ndarray:
        return self.weight * np.eye(self.subspace.dimension)

    def reach(self, iterations: int) -> float:
        """How many MS pixels away the patches carry a change."""
        return (1 + np.sqrt(iterations)) * self.dictionaries.side if self.dictionaries else 0

    def steps(self, initial: InitialEstimate, solve: Solver) -> Iterator[Step]:
        """Algorithm 1 on this window's objective."""
        observation, sensors = initial.observation, self.sensors
        ms = observation.block.ms_filled.reshape(len(initial.predicted), -1)
        ms = ((ms - sensors.response.predict(self.subspace.mean)) / sensors.ms_error).astype(np.float32)
        gram = Gram(observation.operator, observation.used, explicit=True)
        # But for a constant, the paper's HS term is the distance from this projection, whichever one gave `start.hs`.
        weighted = replace(self.subspace, weighted=True)
        problem = Problem(
            gram, weighted.project(observation.hs), weighted.precision, ms, self.ms_matrix, self.precision
        )
        return alternate(problem, initial, self.dictionaries, solve)


def fit_patch_prior(
    initials: list[InitialEstimate], sensors: SensorModel, subspace: Subspace, config: Config
) -> tuple[PatchPrior, Config]:
    """The prior, and the config with the choices that it left open filled in."""
    assert config.lambda_ is not None
    prior = PatchPrior(sensors, subspace, config.lambda_)
    if not config.lambda_ or config.iterations == 0:
        return prior, config
    side, atoms = config.patch_size or _PATCH_SIZE, config.atoms or _ATOMS
    sparsity = config.K or min(_K, atoms)
    check_sparsity(sparsity, side, atoms)
    images = [
        hardie_estimate(one.observation, one.hs, one.predicted).reshape(*one.observation.shape, -1) for one in initials
    ]
    patches = sample_patches(images, [one.observation.covered for one in initials], side, training_patches(atoms))
    if not len(patches):
        raise InputError(f"patch_size: the scene holds no gapless patch of {side} x {side} pixels. Lower it.")
    prior = replace(prior, dictionaries=fit_dictionaries(patches, atoms, sparsity))
    return prior, replace(config, patch_size=side, atoms=atoms, K=sparsity)


def stopping_rule(prior: PatchPrior, initials: list[InitialEstimate]) -> int:
    """The alternations that the fullest block of the sample needs. Every tile then runs that many."""
    fullest = max(initials, key=lambda initial: initial.observation.used.sum())
    return alternations_needed(prior.steps(fullest, lambda problem, mean, _: direct(problem, mean)))
