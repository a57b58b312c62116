"""Keeps each spectrum physical: inside a cone round the spectra that the HS measured.

A pixel's brightness α is its mean over what the MS sees. Its spectrum is x = α s + d, where s is the HS's spectrum at
that place, scaled to unit brightness. It becomes α' s + t d: α' bends towards zero where α would pass it, and t ≤ 1 is
the largest share of d that keeps every group of bands within its bounds. So a shadow that overshoots fades into the
colour of its surroundings, and no band is limited by itself. What that adds to the local mean spectrum is taken from
the pixels nearby, in proportion to their brightness.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine
from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import Observation, filled
from hsmsfuse.sensors.interpolation import bilinear

_GROUPS = 15  # of neighbouring bands
_ROOM = 0.5  # a pure pixel may have this share of the HS's least ratio of a group to the brightness, or its inverse
_KNEE = 0.6  # of the HS's least brightness, at most
_SHARED, _MOST_SHARE = 1.0, 3  # the sigma of that mean, in HS pixels, and the most that a bright pixel gives of it
_MEASURED = 5  # noise sigmas above zero, for a brightness that can be divided by


@dataclass(frozen=True)
class Cone:
    """Spectra are given by their coefficients (..., components + 1), the last being that of the subspace's mean."""

    views: np.ndarray  # from coefficients to the brightness and then the groups
    ratios: np.ndarray  # each group's least and greatest ratio to the brightness, as (2, groups)
    darkest: float  # the HS's least brightness
    knee: float  # the brightness below which it bends

    def limit(self, coefficients: np.ndarray, observation: Observation, hs: np.ndarray) -> None:
        """Move spectra (MS pixels) into the cone and keep their local mean, in place. `hs` is U_H."""
        at, moves = self.moves(coefficients, observation, hs)
        if not len(at):
            return
        coefficients[at] += moves
        brightness = np.maximum(coefficients @ self.views[:, 0], 0)
        both = np.zeros((len(brightness), moves.shape[1] + 1), np.float32)
        both[at, :-1], both[:, -1] = moves, brightness
        nearby = observation.upsample(observation.local_mean(observation.degrade(both), _SHARED), 1)
        _take_back(coefficients, brightness, nearby, 1e-6 * self.darkest)

    def moves(
        self, coefficients: np.ndarray, observation: Observation, hs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The MS pixels that lie outside the cone, and what brings each of them in."""
        views = affine(coefficients, self.views)
        at = np.flatnonzero(_outside(views, self.ratios, self.darkest, self.knee) & observation.covered.ravel())
        local = filled(observation.on_hs_grid(np.c_[hs, np.ones(len(hs), np.float32)]), observation.used)
        local, moved = bilinear(local, observation.hs_positions.reshape(-1, 2)[at]), coefficients[at]
        _move(moved, views[at], local, local @ self.views, self.ratios, self.darkest, self.knee)
        return at, moved - coefficients[at]


def fit_cone(pixels: np.ndarray, subspace: Subspace, curves: np.ndarray, unexplained: float) -> Cone | None:
    """From HS spectra (pixels, bands) and the MS's response. None for a cube that is no measure of light.

    The knee rises with the share of `unexplained` variance, so an ideal pair has none.
    """
    bands = np.flatnonzero(subspace.guided)
    groups = np.array_split(bands, min(_GROUPS, len(bands)))
    views = np.zeros((len(subspace.mean), len(groups) + 1))
    views[bands, 0] = np.abs(curves[:, bands]).mean(0)
    for at, group in enumerate(groups, 1):
        views[group, at] = 1 / subspace.noise[group] ** 2
    views /= views.sum(0) + 1e-30
    values = pixels @ views
    measured = values[:, 0] > _MEASURED * np.linalg.norm(views[:, 0] * subspace.noise)
    if measured.mean() < 0.5 or (values[:, 0] < 0).mean() > 0.01:
        return None
    ratios = values[measured, 1:] / values[measured, :1]
    low, high = ratios.min(0), ratios.max(0)
    bounds = np.array([np.minimum(low * _ROOM, low / _ROOM), np.maximum(high * _ROOM, high / _ROOM)], np.float32)
    darkest = float(values[measured, 0].min())
    knee = max(float(values[:, 0].min()), 0) * min(_KNEE, 4 * unexplained)
    return Cone((np.c_[subspace.basis, subspace.mean].T @ views).astype(np.float32), bounds, darkest, knee)


@compiled
def _take_back(coefficients: np.ndarray, brightness: np.ndarray, nearby: np.ndarray, least: float) -> None:
    """`nearby` is the local mean of what was added to the coefficients, and then that of the brightness."""
    terms = coefficients.shape[1]
    for pixel in range(len(coefficients)):
        share = np.float32(min(brightness[pixel] / (nearby[pixel, terms] + least), _MOST_SHARE))
        for term in range(terms):
            coefficients[pixel, term] -= share * nearby[pixel, term]


@helper
def _scales(brightness: float, darkest: float) -> tuple[float, float]:
    """What the least and the greatest ratio multiply. The cone widens above the HS's least brightness."""
    widening = max(brightness / darkest, 1)
    return brightness / widening, brightness * widening


@compiled
def _outside(views: np.ndarray, ratios: np.ndarray, darkest: float, knee: float) -> np.ndarray:
    outside = np.empty(len(views), np.bool_)
    for pixel in range(len(views)):
        low, high = _scales(views[pixel, 0], darkest)
        found = views[pixel, 0] < knee
        for group in range(ratios.shape[1]):
            value = views[pixel, group + 1]
            found |= (value < min(low * ratios[0, group], high * ratios[0, group])) | (value > high * ratios[1, group])
        outside[pixel] = found
    return outside


@compiled
def _move(
    coefficients: np.ndarray,
    views: np.ndarray,
    local: np.ndarray,
    local_views: np.ndarray,
    ratios: np.ndarray,
    darkest: float,
    knee: float,
) -> None:
    for pixel in range(len(views)):
        brightness, around = views[pixel, 0], local_views[pixel, 0]
        if around < darkest / 2:  # the HS itself is too dark here to have a colour
            continue
        bent = knee * knee / (2 * knee - brightness) if brightness < knee else brightness
        low, high = _scales(bent, darkest)
        share = 1.0
        for group in range(ratios.shape[1]):
            colour = local_views[pixel, group + 1] / around
            departure = views[pixel, group + 1] - brightness * colour
            bound = high * ratios[1, group] if departure > 0 else min(low * ratios[0, group], high * ratios[0, group])
            room = (bound - bent * colour) / departure if departure else 1.0
            if room > 0 or bent == 0:  # else the HS's own colour is outside, as land cover that the sample lacks may be
                share = min(share, room)
        for term in range(local.shape[1]):
            unit = local[pixel, term] / around
            coefficients[pixel, term] = bent * unit + share * (coefficients[pixel, term] - brightness * unit)
