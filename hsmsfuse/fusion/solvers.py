"""The U step as a least-squares problem, and its direct solution. `paper.salsa` reaches the same minimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hsmsfuse.base.sparse import product
from hsmsfuse.fusion.conjugate import Gram

TOLERANCE = 4e-3


@dataclass(frozen=True)
class Problem:
    """Minimise over U (unknowns x components), with ‖E‖²_P = trace(E P Eᵀ):

        ½‖hs - operator U‖²_hs_precision + ½‖ms - U ms_matrixᵀ‖² + ½‖U - Ū‖²_prior_precision

    `hs` is the HS in the subspace. `ms` and `ms_matrix` (RH) are already divided by the MS noise.
    """

    gram: Gram  # of the operator
    hs: np.ndarray
    hs_precision: np.ndarray
    ms: np.ndarray
    ms_matrix: np.ndarray
    prior_precision: np.ndarray

    def forward(self, components: np.ndarray) -> np.ndarray:
        return product(self.gram.matrix, components)

    def adjoint(self, components: np.ndarray) -> np.ndarray:
        return product(self.gram.transposed, components)


Solver = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]  # U, from the problem, Ū and a start


@dataclass(frozen=True)
class Step:
    """The components U after one U step, and the objective's terms at each HS pixel and each MS pixel."""

    components: np.ndarray
    hs_cost: np.ndarray
    ms_cost: np.ndarray | None = None


def times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return rows @ matrix.astype(np.float32)


def direct(problem: Problem, prior: np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
    """The exact minimum.

    The MS term and the prior act on each pixel alone, and have their own minimum B. One generalised
    eigendecomposition makes the components independent. Woodbury's identity then gives U = B + operatorᵀ a, where
    (gram + I / strength) a = hs - operator B is a system on the HS grid.
    """
    local = problem.ms_matrix.T @ problem.ms_matrix + problem.prior_precision
    if len(problem.ms_matrix):
        gain = np.linalg.solve(local, problem.ms_matrix.T).T
        prior = prior + times(problem.ms - times(prior, problem.ms_matrix.T), gain)
    strengths, vectors = linalg.eigh(problem.hs_precision, local)
    residual = times(problem.hs - problem.forward(prior), local @ vectors)
    dual = problem.gram.solver(1 / np.maximum(strengths, 1e-12))(residual, tolerance)
    return prior + problem.adjoint(times(dual, vectors.T))
