"""Local co-registration: the shift d within one cell of the scene, as a Gaussian random field.

With m the high-pass residual between the MS that the HS predicts and the degraded MS, and J the latter's gradient:

    minimise over d:  Σ weight ‖m - J d‖² + (d under a Matérn prior)

m is (rows, columns, MS bands), and d is (rows, columns, 2). Gauss-Newton steps solve it in a basis of cosines. The
prior's length and size are those with the most evidence, so a pair with no such shift gets none.
"""

import numpy as np

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.statistics import quantile_of, ramp
from hsmsfuse.calibration.registration.correlation import correlate
from hsmsfuse.calibration.registration.cosines import FIRST_CHOICE, cosines
from hsmsfuse.calibration.registration.linearisation import FEWEST, Linearisation
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.geometry import Geometry

_LEAST_MOVE = 0.025  # HS pixels; a cell with none larger costs next to nothing as it is
_POOR = 0.6  # the median agreement below which a cell looks for a match of its own
_SURE_MATCH = 5.5  # `Correlogram.contrast` at which it leaves the scene's shift for that
_CONFIDENT = 0.25, 0.55  # the agreements between which confidence rises from 0 to 1
_STILL_LINEAR = 0.1  # HS pixels: after a longer step, the prior is chosen again
_MOST_STEPS, _SETTLED = 8, 0.01  # a step of this many HS pixels ends the search


def local_shift(patch: Patch, geometry: Geometry, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's move (rows, columns, 2) in MS pixels, and from 0 to 1 how well the images then agree round it.

    The patch's components are the MS bands that the HS predicts. A cell may lie `reach` HS pixels off the rest.
    """
    move, start = np.zeros(patch.centres.shape), None
    if np.count_nonzero(patch.usable) < FEWEST:
        return move, np.zeros(patch.valid.shape)
    here = Linearisation.of(patch, move)
    poor = quantile_of(here.agreement().ravel(), here.usable.ravel(), 0.5) < _POOR
    if poor and (found := correlate([patch], geometry, max(reach, 4))):
        best = found.best(reach)
        if found.contrast(best) > _SURE_MATCH and np.abs(found.shifts[best]).max() > 0.6:
            start = found.shifts[best] * geometry.ratio
            here = Linearisation.of(patch, move := move + start)
    basis = cosines(patch.valid.shape)
    coefficients, choice, moved = np.zeros(basis.count), FIRST_CHOICE, np.inf
    for step in range(_MOST_STEPS):
        normal, right = basis.equations(here.products())
        if step:
            right += normal @ coefficients
        elif not basis.significant(normal, right):
            break
        solved = basis.solve(normal, right, choice)
        if not step and np.abs(basis.field(solved[0])).max() <= _LEAST_MOVE:
            break
        coefficients = solved[0]
        if moved > _STILL_LINEAR:
            choice, coefficients = basis.likeliest(normal, right, choice, solved)
        before, move = move, basis.field(coefficients, geometry.ratio)
        move = move if start is None else move + start
        here = Linearisation.of(patch, move)
        if (moved := _distance(before, move, patch.usable, *map(float, geometry.ratio))) < _SETTLED:
            break
    return move, ramp(here.agreement(), *_CONFIDENT) * here.usable


@compiled
def _distance(before: np.ndarray, after: np.ndarray, usable: np.ndarray, tall: float, wide: float) -> float:
    """The RMS difference between two fields over the usable pixels, in HS pixels of this size."""
    squares = 0.0
    for row in range(usable.shape[0]):
        for column in range(usable.shape[1]):
            if usable[row, column]:
                squares += ((after[row, column, 0] - before[row, column, 0]) / tall) ** 2
                squares += ((after[row, column, 1] - before[row, column, 1]) / wide) ** 2
    return np.sqrt(squares / (2 * usable.sum()))
