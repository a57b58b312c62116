"""Algorithm 1 of the paper, and its stopping rule."""

from collections.abc import Iterator

import numpy as np

from hsmsfuse.fusion.initial import InitialEstimate
from hsmsfuse.fusion.paper.dictionaries import Dictionaries
from hsmsfuse.fusion.paper.hardie import hardie_estimate
from hsmsfuse.fusion.paper.supports import find_supports
from hsmsfuse.fusion.solvers import Problem, Solver, Step, times

# Both were chosen on the pairs of docs/paper.md, where the objective goes on falling after the error has turned.
_MOST_ALTERNATIONS = 5
_SETTLED = 0.02  # relative fall of the objective


def alternate(
    problem: Problem, initial: InitialEstimate, dictionaries: Dictionaries | None, solve: Solver
) -> Iterator[Step]:
    """Algorithm 1: minimise `problem` over the components U (MS pixels, components) and the codes A. Ū averages D A.

    Two of its lines are learned once for the whole scene, and arrive here as results: H (PCA, `fit_subspace`) in
    `problem`, and D (ODL, `fit_dictionaries`). With no dictionaries, λ is 0 and Ū has no say. The steps never end:
    the caller takes as many as the stopping rule gave, and X is H U.
    """
    block = initial.observation.block
    estimate = hardie_estimate(initial.observation, initial.hs, initial.predicted)  # Ũ, after Hardie
    supports = find_supports(estimate, block.rows, block.columns, dictionaries) if dictionaries else None  # Ω, by OMP
    components = estimate
    while True:
        prior, variance = supports.project(components) if supports else (estimate, np.zeros(1))  # A, by least squares
        components = solve(problem, prior, components)  # U, by SALSA: Algorithm 2
        yield _costed(problem, components, prior, variance)


def alternations_needed(steps: Iterator[Step]) -> int:
    """The stopping rule: how many alternations settle the objective."""
    before = np.inf
    for count, step in enumerate(steps, 1):
        assert step.ms_cost is not None
        objective = float(step.hs_cost.sum() + step.ms_cost.sum())
        if count == _MOST_ALTERNATIONS or before - objective < _SETTLED * objective:
            break
        before = objective
    return count


def _costed(problem: Problem, components: np.ndarray, prior: np.ndarray, variance: np.ndarray) -> Step:
    """U with its objective. With the variance, the prior's term is the mean distance from the patches' own fits."""
    hs_cost = _cost(problem.hs - problem.forward(components), problem.hs_precision)
    ms_cost = _cost(problem.ms - times(components, problem.ms_matrix.T), np.eye(problem.ms.shape[1]))
    ms_cost += _cost(components - prior, problem.prior_precision) + problem.prior_precision[0, 0] * variance / 2
    return Step(components, hs_cost, ms_cost)


def _cost(errors: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", times(errors, precision), errors) / 2
