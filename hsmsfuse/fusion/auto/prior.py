"""`prior: field`: the U step as the likeliest error of the predicted planes, given the HS."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsmsfuse.fusion.auto.damping import Damping
from hsmsfuse.fusion.auto.field import Field
from hsmsfuse.fusion.auto.gains import reweighted
from hsmsfuse.fusion.auto.regions import Regions
from hsmsfuse.fusion.conjugate import Gram, rows_scaled
from hsmsfuse.fusion.solvers import Problem, Solver, Step
from hsmsfuse.fusion.start import Start

LAMBDA = 1.0  # the error is as large as it was estimated to be


@dataclass(frozen=True)
class FieldPrior:
    regions: Regions
    damping: Damping
    weight: float  # λ

    @property
    def ms_matrix(self) -> np.ndarray:
        """The MS has spoken through the gains already, so it has no term of its own."""
        return np.empty((0, len(self.regions.covariance)))

    @property
    def precision(self) -> np.ndarray:
        unit = np.linalg.inv(self.regions.covariance)
        return self.weight * (unit + unit.T) / 2

    def reach(self, iterations: int) -> float:
        return 0

    def steps(self, start: Start, solve: Solver) -> Iterator[Step]:
        seen, amplitude, precision = start.seen, start.amplitude, self.damping.precision
        residual = start.residual
        weight = self.damping.weight(start.doubt)
        weighted = residual * weight[:, None]
        while True:
            amplitude = reweighted(seen, residual, amplitude, self.regions.whitening)
            field = Field(seen, amplitude, start.material, self.regions.mix)
            zero = np.zeros((field.matrix.shape[1], len(precision)), np.float32)
            gram = Gram(rows_scaled(field.matrix, weight), seen.used)
            problem = Problem(gram, weighted, precision, zero[:, :0], self.ms_matrix, self.precision)
            coefficients = solve(problem, zero, zero)
            planes = start.predicted.copy()
            field.add_to(planes, coefficients)
            # At the minimum, the objective is ½ Σ (what is left) P (what there was), pixel by pixel.
            left = weighted - problem.forward(coefficients)
            yield Step(planes, np.einsum("ij,ij->i", left @ precision, weighted) / 2)
