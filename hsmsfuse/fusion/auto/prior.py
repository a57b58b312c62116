"""`prior: field`: area-to-point kriging of the HS's residual from the hypersharpened components.

With P the components that the MS predicts (MS pixels, components), and r = U_H - BS P (HS pixels, components):

    minimise over C:  ½‖W (r - BS Φ C)‖²_N⁻¹ + (λ/2) ‖C‖²_Σ⁻¹,    U = P + Φ C

Φ is the basis of the `field.Field`, C is (basis functions, components), and Σ the field's covariance between
components. N and the diagonal W are the noise and each pixel's weight, from `damping`. The minimum is the field's
posterior mean. A further step changes only the field's amplitude.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.field import Field
from hsmsfuse.fusion.auto.injection import reweighted
from hsmsfuse.fusion.auto.stratified import StratifiedInjection
from hsmsfuse.fusion.conjugate import Gram
from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.solvers import Problem, Solver, Step

LAMBDA = 1.0  # the error is as large as it was estimated to be


@dataclass(frozen=True)
class FieldPrior:
    injection: StratifiedInjection
    damping: Damping
    weight: float  # λ

    @property
    def ms_matrix(self) -> np.ndarray:
        """Empty: the MS enters through P, so the objective has no term for it."""
        return np.empty((0, len(self.injection.covariance)))

    @property
    def precision(self) -> np.ndarray:
        unit = np.linalg.inv(self.injection.covariance)
        return self.weight * (unit + unit.T) / 2

    def reach(self, iterations: int) -> float:
        return 0

    def steps(self, initial: InitialEstimate, solve: Solver) -> Iterator[Step]:
        observation, amplitude, precision = initial.observation, initial.amplitude, self.damping.precision
        residual = initial.residual
        weight = self.damping.weight(initial.unexplained)
        weighted = residual * weight[:, None]
        while True:
            amplitude = reweighted(observation, residual, amplitude, self.injection.whitening)
            field = Field(observation, amplitude, initial.covariates, self.injection.mix, weight)
            zero = np.zeros((field.matrix.shape[1], len(precision)), np.float32)
            gram = Gram(field.matrix, observation.used)
            problem = Problem(gram, weighted, precision, zero[:, :0], self.ms_matrix, self.precision)
            coefficients = solve(problem, zero, zero)
            components = field.added_to(initial.predicted, coefficients)
            # At the minimum, the objective is ½ Σ (the final residual) N⁻¹ (the first), pixel by pixel.
            left = weighted - problem.forward(coefficients)
            yield Step(components, np.einsum("ij,ij->i", left @ precision, weighted) / 2)
