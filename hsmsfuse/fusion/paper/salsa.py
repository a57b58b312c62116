"""Algorithm 2 of the paper: the U step by SALSA."""

import numpy as np

from hsmsfuse.fusion.solvers import TOLERANCE, Problem, times

_MOST_STEPS = 300


def default_mu(ms_matrix: np.ndarray, prior_precision: np.ndarray) -> float:
    """Between the weakest and the strongest pull on a pixel, where ADMM converges fastest. It has no units."""
    pulls = np.linalg.eigvalsh(ms_matrix.T @ ms_matrix + prior_precision)
    return float(np.sqrt(pulls[0] * pulls[-1]))


def salsa(
    problem: Problem, prior: np.ndarray, start: np.ndarray, mu: float, tolerance: float = TOLERANCE
) -> np.ndarray:
    """The paper's Algorithm 2: ADMM on V1 = ρ operator U, V2 = U and V3 = U, with scaled multipliers G.

    The paper splits on the blurred image, which needs the blur to be a convolution. Splitting on the HS pixels holds
    for every geometry. ρ brings that split's penalty to the size of the HS term.
    """
    identity = np.eye(start.shape[1])
    weight = float(np.exp(np.log(np.linalg.eigvalsh(problem.hs_precision)).mean()))  # μ ρ²
    hs_step = np.linalg.solve(problem.hs_precision + weight * identity, problem.hs_precision).T
    ms_step = np.linalg.solve(problem.ms_matrix.T @ problem.ms_matrix + mu * identity, problem.ms_matrix.T).T
    prior_step = np.linalg.solve(problem.prior_precision + mu * identity, problem.prior_precision).T
    solve = problem.gram.solver(2 * mu / weight)
    u, seen, dual = start, problem.forward(start), None
    g1, g2, g3 = np.zeros_like(seen), np.zeros_like(u), np.zeros_like(u)
    for step in range(_MOST_STEPS):
        nu1, nu2, nu3 = seen - g1, u - g2, u - g3
        g1 = times(problem.hs - nu1, hs_step)  # each new G is V - ν
        g2 = times(problem.ms - times(nu2, problem.ms_matrix.T), ms_step)
        g3 = times(prior - nu3, prior_step)
        middle = (nu2 + nu3) / 2 + g2 + g3
        dual = solve(nu1 + 2 * g1 - problem.forward(middle), tolerance / 4, dual)
        before, u = u, middle + problem.adjoint(dual)
        seen = problem.forward(u)
        if step > 2 and np.linalg.norm(u - before) <= tolerance * np.linalg.norm(u - start):
            break
    return u
