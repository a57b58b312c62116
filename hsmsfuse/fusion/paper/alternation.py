"""Algorithm 1 of the paper: from the rough estimate, the U step and the A step in turn."""

from collections.abc import Iterator

import numpy as np

from hsmsfuse.fusion.paper.dictionaries import Dictionaries
from hsmsfuse.fusion.solvers import Problem, Solver, Step, times

_MOST_ALTERNATIONS = 5  # beyond these the objective still falls, but the error rises
_SETTLED = 0.02  # relative fall of the objective


def alternate(
    problem: Problem, rough: np.ndarray, shape: tuple[int, int], dictionaries: Dictionaries | None, solve: Solver
) -> Iterator[Step]:
    """Minimise `problem` over the planes U and the codes A, where Ū averages the patches D A. It never ends.

    `rough` is Ũ, as (MS pixels, planes) of an image of this `shape`. With no dictionaries, λ is 0 and Ū has no say.
    """
    planes = prior = rough
    variance, weight = np.zeros(1), problem.prior_precision[0, 0]
    supports = dictionaries.supports(rough.reshape(*shape, -1)) if dictionaries else []  # OMP, once
    while True:
        if dictionaries:
            prior, variance = dictionaries.project(planes.reshape(*shape, -1), supports)  # the A step
            prior = prior.reshape(planes.shape)
        planes = solve(problem, prior, planes)  # the U step: Algorithm 2
        ms_cost = _cost(problem.ms - times(planes, problem.ms_matrix.T), np.eye(problem.ms.shape[1]))
        # With the variance, this is the mean distance from the patches' fits, which both steps lower.
        ms_cost += _cost(planes - prior, problem.prior_precision) + weight * variance.ravel() / 2
        yield Step(planes, _cost(problem.hs - problem.forward(planes), problem.hs_precision), ms_cost)


def alternations_needed(steps: Iterator[Step]) -> int:
    """How many alternations settle the objective."""
    before = np.inf
    for count, step in enumerate(steps, 1):
        assert step.ms_cost is not None
        objective = float(step.hs_cost.sum() + step.ms_cost.sum())
        if count == _MOST_ALTERNATIONS or before - objective < _SETTLED * objective:
            break
        before = objective
    return count


def _cost(errors: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", times(errors, precision), errors) / 2
