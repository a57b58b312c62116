"""Algorithm 2 of the paper: the U step by SALSA."""

import numpy as np
from scipy import linalg

from hsmsfuse.fusion.solvers import Problem, times
from hsmsfuse.fusion.stalls import note_stall

# The first two were chosen on the pavia and potsdam pairs, by the distance from the exact minimum after each step.
_RELAXATION = 1.5  # 1 is plain ADMM, which needs more steps
_TOLERANCE = 0.02  # the share of the way from the start to the minimum that may be left
_LEAST_WAY = 1e-3  # of the start's size, so that a start at the minimum does not chase float32's rounding
_MU_RANGE = 32  # how many times larger or smaller than its default μ may be, for SALSA to arrive in _MOST_STEPS
_MOST_STEPS = 300


def default_mu(ms_matrix: np.ndarray, prior_precision: np.ndarray) -> float:
    """The weakest pull of the MS and the prior on a pixel. It is λ where there are more components than MS bands."""
    weakest = np.linalg.eigvalsh(ms_matrix.T @ ms_matrix + prior_precision)[0]
    return float(f"{weakest:.4g}")


def usable_mu(mu: float, ms_matrix: np.ndarray, prior_precision: np.ndarray) -> float:
    """The nearest μ with which SALSA gets to the minimum. That minimum is the same for every μ."""
    default = default_mu(ms_matrix, prior_precision)
    return min(max(mu, default / _MU_RANGE), default * _MU_RANGE)


def salsa(
    problem: Problem, prior: np.ndarray, start: np.ndarray, mu: float, tolerance: float = _TOLERANCE
) -> np.ndarray:
    """Algorithm 2: minimise `problem` by ADMM on V1 = operator U, V2 = U and V3 = U, with scaled multipliers G.

    `prior` is Ū. It, `start` and the result are (unknowns, components). The loop holds ν = U - G in place of each G,
    so the paper's V + G is 2 V - ν. Two things differ from the paper:

    - It splits on U B, which needs the PSF to be a convolution. V1 is on the HS pixels here.
    - Its penalty is μ in every direction between the components, though their weights differ by powers of ten, so some
      direction always crawls. Here the penalty is μ in the weakest direction, and follows the weight in the others.
    """
    weights = problem.ms_matrix, problem.prior_precision
    stiffness = usable_mu(mu, *weights) / default_mu(*weights)
    tolerance /= max(stiffness, 1 / stiffness)  # away from the default μ, a short step no longer means arrival
    ms_precision = problem.ms_matrix.T @ problem.ms_matrix
    local = ms_precision + problem.prior_precision
    nearest_hs = _Proximal(problem.hs, problem.hs_precision, problem.hs_precision, 2 * stiffness * problem.hs_precision)
    nearest_ms = _Proximal(problem.ms, problem.ms_matrix, ms_precision, stiffness * local)
    nearest_prior = _Proximal(prior, problem.prior_precision, problem.prior_precision, stiffness * local)
    strengths, axes = linalg.eigh(problem.hs_precision, local)  # on these axes, the components are independent
    solve = problem.gram.solver(1 / np.maximum(strengths, 1e-12))

    u, dual, least_way = start, None, _LEAST_WAY * _lengths(start)
    nu1, nu2, nu3 = problem.forward(start), start.copy(), start.copy()
    for step in range(_MOST_STEPS):
        v1, v2, v3 = nearest_hs(nu1), nearest_ms(nu2), nearest_prior(nu3)
        # U is the mean of V2 + G2 and V3 + G3, drawn towards V1 + G1. Woodbury's identity puts that on the HS grid.
        middle = v2 + v3 - (nu2 + nu3) / 2
        observation = problem.forward(middle)
        dual = solve(times(2 * v1 - nu1 - observation, local @ axes), tolerance / 4, dual)
        pull = times(dual, axes.T)
        before, u = u, middle + problem.adjoint(pull)
        if step > 2 and (_lengths(u - before) <= tolerance * (_lengths(u - start) + least_way)).all():
            break
        nu1 = nu1 + _RELAXATION * (observation + problem.gram @ pull - v1)
        nu2 += _RELAXATION * (u - v2)
        nu3 += _RELAXATION * (u - v3)
    else:
        note_stall()
    return u


def _lengths(components: np.ndarray) -> np.ndarray:
    """Of each component. The leading components move least and matter most, so one norm over all would hide them."""
    return np.sqrt(np.einsum("ij,ij->j", components, components))


class _Proximal:
    """For each row of ν, the V that minimises ½ V curvature Vᵀ - data weights Vᵀ + ½ (V - ν) penalty (V - ν)ᵀ.

    `data` is (rows, values), `weights` is (values, components), and the other two are (components, components).
    """

    def __init__(self, data: np.ndarray, weights: np.ndarray, curvature: np.ndarray, penalty: np.ndarray) -> None:
        inverse = np.linalg.inv(curvature + penalty)
        self._offset = times(data, weights @ inverse)
        self._matrix = penalty @ inverse

    def __call__(self, nu: np.ndarray) -> np.ndarray:
        v = times(nu, self._matrix)
        v += self._offset
        return v
