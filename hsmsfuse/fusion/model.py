"""The fitted model, and the method that applies it to one window."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hsmsfuse.config import Config
from hsmsfuse.fusion import solvers
from hsmsfuse.fusion.conjugate import Gram
from hsmsfuse.fusion.denoise import Denoiser
from hsmsfuse.fusion.features import Guide
from hsmsfuse.fusion.field import Field
from hsmsfuse.fusion.gains import Gains, reweighted
from hsmsfuse.fusion.patches import Dictionaries
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import Block, Observation, filled
from hsmsfuse.sensors.calibration import Sensors


@dataclass(frozen=True)
class Cleaner:
    """From the MS as it was read to a centred, denoised image in units of its noise."""

    mean: np.ndarray
    noise: np.ndarray
    denoiser: Denoiser | None = None

    def __call__(self, block: Block) -> np.ndarray:
        image = (block.ms_filled - self.mean.astype(np.float32)) / self.noise.astype(np.float32)
        return self.denoiser(image, int(block.rows[0] + block.columns[0]) % 2) if self.denoiser else image


@dataclass(frozen=True)
class Step:
    """The planes U after one U step, and the objective's terms at each HS pixel and each MS pixel."""

    planes: np.ndarray
    hs_cost: np.ndarray
    ms_cost: np.ndarray | None = None


@dataclass(frozen=True)
class Model:
    config: Config  # with every choice of the method filled in
    sensors: Sensors
    subspace: Subspace
    cleaner: Cleaner
    gains: Gains
    dictionaries: Dictionaries | None = None

    @property
    def ms_matrix(self) -> np.ndarray:
        return self.sensors.ms_matrix(self.subspace.basis)

    @property
    def uses_field(self) -> bool:
        return self.config.prior == "field" and self.config.lambda_ != 0

    def prior_precision(self) -> np.ndarray:
        assert self.config.lambda_ is not None
        unit = np.linalg.inv(self.gains.covariance) if self.uses_field else np.eye(self.subspace.planes)
        return self.config.lambda_ * (unit + unit.T) / 2

    def guide(self, observation: Observation) -> Guide:
        return self.gains.features.guide(self.cleaner(observation.block))

    def rough(self, observation: Observation, guide: Guide) -> np.ndarray:
        """Ũ: the planes that the MS predicts, and the interpolated part of the HS that it does not."""
        predicted, _ = self.gains.predict(guide)
        residual = self.subspace.project(observation.hs) - observation.reduce(predicted)
        return predicted + observation.upsample(filled(observation.on_hs_grid(residual), observation.used))

    def steps(self, observation: Observation, guide: Guide) -> Iterator[Step]:
        """The configured number of U steps, each after the prior was brought up to date."""
        steps = self._with_field if self.uses_field else self._with_patches
        return islice(steps(observation, guide, self.subspace.project(observation.hs)), self.config.iterations)

    def _solve(self, problem: solvers.Problem, prior: np.ndarray, start: np.ndarray) -> np.ndarray:
        if self.config.solver == "direct":
            return solvers.direct(problem, prior)
        assert self.config.mu is not None
        return solvers.salsa(problem, prior, start, self.config.mu)

    def _with_patches(self, observation: Observation, guide: Guide, hs: np.ndarray) -> Iterator[Step]:
        ms = observation.block.ms_filled.reshape(len(guide.linear), -1)
        ms = ((ms - self.sensors.response.predict(self.subspace.mean)) / self.sensors.ms_error).astype(np.float32)
        gram, shape = Gram(observation.operator, observation.used, explicit=True), (*observation.shape, -1)
        problem = solvers.Problem(gram, hs, self.subspace.precision, ms, self.ms_matrix, self.prior_precision())
        planes = prior = self.rough(observation, guide)
        variance, weight = np.zeros(1), problem.prior_precision[0, 0]
        supports = self.dictionaries.supports(planes.reshape(shape)) if self.dictionaries else []
        while True:
            if self.dictionaries:
                prior, variance = self.dictionaries.project(planes.reshape(shape), supports)
                prior = prior.reshape(planes.shape)
            planes = self._solve(problem, prior, planes)
            ms_cost = _cost(ms - planes @ problem.ms_matrix.T.astype(np.float32), np.eye(ms.shape[1]))
            # With the variance, this is the mean distance from the patches' fits, which both steps lower.
            ms_cost += _cost(planes - prior, problem.prior_precision) + weight * variance.ravel() / 2
            yield Step(planes, _cost(hs - problem.forward(planes), problem.hs_precision), ms_cost)

    def _with_field(self, observation: Observation, guide: Guide, hs: np.ndarray) -> Iterator[Step]:
        """The MS has spoken through the gains already, so it has no term of its own."""
        predicted, amplitude = self.gains.predict(guide)
        residual = hs - observation.reduce(predicted)
        precision = self.subspace.precision
        while True:
            amplitude = reweighted(observation, residual, amplitude, self.gains)
            field = Field(observation, amplitude, guide.material, self.gains.mix)
            zero = np.zeros((field.matrix.shape[1], len(precision)), np.float32)
            no_ms = zero[:, :0], np.empty((0, len(precision)))
            problem = solvers.Problem(
                Gram(field.matrix, observation.used), residual, precision, *no_ms, self.prior_precision()
            )
            coefficients = self._solve(problem, zero, zero)
            planes = predicted.copy()
            field.add_to(planes, coefficients)
            # At the minimum, the objective is ½ Σ (what is left) P (what there was), pixel by pixel.
            left = residual - problem.forward(coefficients)
            yield Step(planes, np.einsum("ij,ij->i", left @ precision, residual) / 2)


def _cost(errors: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", errors @ precision.astype(np.float32), errors) / 2
