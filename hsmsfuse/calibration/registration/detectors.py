"""Inter-band co-registration of the HS: groups of bands that are offset from the rest, or have a wider PSF.

A group's leading components y (HS pixels, components) are carried from its own footprint B' to the common one B:

    y ← T y + (B m - T B' m) G

m is the MS, G its regression onto y, and T a spline interpolation. What the MS explains thus passes through both
footprints, which is exact however aliased the HS is, and only the smooth rest is interpolated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from hsmsfuse.base.config.parsers import PerAxis
from hsmsfuse.base.dense import affine
from hsmsfuse.base.statistics import Linear, dots, whitening
from hsmsfuse.calibration.registration.detector_edges import likely_splits
from hsmsfuse.calibration.regression import leading_components, left_over, partialled_out, regression
from hsmsfuse.calibration.sampling.patches import Patch, high_passed
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.filters import high_pass, laplacian, local_mean
from hsmsfuse.sensors.geometry import Geometry, positions
from hsmsfuse.sensors.interpolation import Spline
from hsmsfuse.sensors.projection import moved_by
from hsmsfuse.sensors.psf import Psf

_FEWEST = 100  # HS pixels
_MOST_PIXELS = 3000
_DEPTH = 2  # of splits within splits, so up to four detectors
_MOST_MOVE = np.array([1.5, 1.5, 0.3])  # HS pixels, and squared ones of the PSF's variance
_LEAST_MOVE = 0.045  # times the share of the residual that it removes
_LEAST_IMPROVEMENT = 0.3  # of the residual; Hyperion's two detectors remove 0.36, and simulated ones over 0.5


@dataclass(frozen=True)
class Detector:
    bands: np.ndarray  # among the bands in use
    components: Linear  # from its bands to their leading components
    spectra: np.ndarray  # and back, as components x bands
    coefficients: np.ndarray  # MS bands x components
    offset: PerAxis = (0.0, 0.0)  # HS pixels, down and across the HS grid, from the common footprint
    widening: float = 0.0  # the variance that its PSF has more, in squared HS pixels

    def moved(self, move: np.ndarray) -> "Detector":
        down, across, widening = move.tolist()
        return replace(self, offset=(down, across), widening=widening)

    def carried(self, patch: Patch) -> np.ndarray:
        """The patch's components, which are this detector's, as the common footprint would have seen them."""
        grid = positions(*(np.arange(size) - offset for size, offset in zip(patch.valid.shape, self.offset)))
        own = moved_by(patch.centres, *self.offset @ patch.axes)
        degraded = patch.ms.widened(own, self.widening)
        components, degraded = (spline.values(grid) for spline in (patch.spline, Spline.through(degraded)))
        if self.widening:
            components, degraded = (
                one - np.float32(self.widening / 2) * laplacian(one) for one in (components, degraded)
            )
        aliased = affine(patch.degraded - degraded, self.coefficients)
        # Under a cloud, the MS's aliasing is not the HS's. It is held to a share of the HS's high-pass component.
        fine = high_pass(components, patch.valid)
        most = local_mean(dots(fine, fine)[..., None], patch.valid, 1.0)
        return components + aliased * np.sqrt(np.minimum(most / (dots(aliased, aliased)[..., None] + 1e-12), 1))


def on_one_footprint(block: Block, detectors: list[Detector], geometry: Geometry, psf: Psf) -> Block:
    if not detectors or min(block.hs_valid.shape) < 2 or not block.hs_valid.any():
        return block
    hs, centres, degraded = block.hs, block.centres(geometry), DegradedMs(block, geometry, psf)
    for detector in detectors:
        weights, spectra = np.zeros((2, hs.shape[-1], len(detector.spectra)))  # a product is quicker than picking bands
        weights[detector.bands], spectra[detector.bands] = detector.components.weights, detector.spectra.T
        patch = Patch(Linear(weights, detector.components.offset)(block.hs), block.hs_valid, centres, degraded)
        change = affine(detector.carried(patch) - patch.components, spectra.T)
        hs = np.add(hs, change, out=change)
    return block.showing(hs=hs)


def find_detectors(blocks: list[Block], patches: list[Patch], noise: np.ndarray) -> list[Detector]:
    """The groups that differ from the one that the MS resembles most. `patches` say which pixels to go by."""
    counts = np.array([patch.usable.sum() * (min(patch.valid.shape) > 4) for patch in patches])
    fullest = [at for at in np.argsort(-counts, kind="stable") if counts[at]]
    chosen = fullest[: np.searchsorted(np.cumsum(counts[fullest]), _MOST_PIXELS) + 1]
    if counts.sum() < _FEWEST or len(noise) < 2:
        return []
    blocks, patches = [blocks[at] for at in chosen], [patches[at] for at in chosen]
    groups = _split(_group(blocks, patches, np.arange(len(noise)), noise), blocks, noise, _DEPTH)
    common, origin = min(groups, key=lambda item: item[0].ms_left)
    others = [(group, move - origin) for group, move in groups if group is not common]
    if len(others) > 1:  # moves that were summed along a chain
        others = [(group, _refined(group, common, move)[0]) for group, move in others]
    return [group.detector.moved(move) for group, move in others]


@dataclass(frozen=True)
class _Group:
    detector: Detector  # with no offset yet
    patches: list[Patch]  # of its own components
    ms_left: float  # the log share of the MS's high-pass variance that they do not explain


def _group(blocks: list[Block], patches: list[Patch], bands: np.ndarray, noise: np.ndarray) -> _Group:
    components = leading_components(
        np.concatenate([block.hs[block.hs_valid][:, bands] for block in blocks]), noise[bands]
    )
    own = [replace(patch, components=components(block.hs[..., bands])) for block, patch in zip(blocks, patches)]
    hs, ms = high_passed(own, [patch.components for patch in own]), high_passed(own, [patch.degraded for patch in own])
    spectra = components.weights.T * noise[bands] ** 2
    return _Group(Detector(bands, components, spectra, regression(ms, hs)), own, left_over(hs, ms))


def _split(whole: _Group, blocks: list[Block], noise: np.ndarray, depth: int) -> list[tuple[_Group, np.ndarray]]:
    """The detectors within a group, each with its move from the first."""
    bands = whole.detector.bands
    guesses = likely_splits([block.hs[..., bands] for block in blocks], noise[bands]) if depth else []
    for far, guess in guesses:
        first, second = (_group(blocks, whole.patches, bands[side], noise) for side in (~far, far))
        move, improvement = _refined(second, first, guess)
        if (
            improvement > _LEAST_IMPROVEMENT
            and improvement * np.linalg.norm(move) > _LEAST_MOVE
            and _borne_out(move, first, second)
        ):
            beyond = [(group, move + more) for group, more in _split(second, blocks, noise, depth - 1)]
            return _split(first, blocks, noise, depth - 1) + beyond
    return [(whole, np.zeros(3))]


def _borne_out(move: np.ndarray, first: _Group, second: _Group) -> bool:
    """Whether the MS sees the two groups apart too. Between themselves, any move that averages noise seems to help."""
    degraded = _move_from_ms(second) - _move_from_ms(first)
    return all(degraded[part] @ move[part] >= 0.4 * move[part] @ move[part] for part in _large_parts(move))


def _large_parts(move: np.ndarray) -> list[slice]:
    return [part for part in (slice(0, 2), slice(2, 3)) if np.linalg.norm(move[part]) > 0.4 * np.linalg.norm(move)]


def _move_from_ms(group: _Group) -> np.ndarray:
    """One Gauss-Newton step from the degraded MS towards the group's leading components. Their noise cannot bias it."""
    patches, stacks = group.patches, []
    for patch in patches:
        slopes = patch.ms.with_slopes(patch.centres)[:, :, 1:]
        along = (patch.axes / patch.ms.ratio) @ slopes
        stacks.append(np.dstack([*np.moveaxis(along, 2, 0), patch.ms.bends(patch.centres)[:, :, :2].sum(2)]))
    hs, ms = (
        high_passed(patches, [patch.components[..., :3] for patch in patches]),
        high_passed(patches, [p.degraded for p in patches]),
    )
    coefficients = regression(ms, hs)
    left = hs - ms @ coefficients
    white = whitening(left.T @ left)
    changes = high_passed(patches, stacks)
    changes = partialled_out(ms, changes).reshape(len(ms), 3, -1) @ (coefficients @ white)
    return np.linalg.lstsq(changes.swapaxes(1, 2).reshape(-1, 3), (left @ white).ravel(), rcond=None)[0]


def _refined(group: _Group, other: _Group, start: np.ndarray) -> tuple[np.ndarray, float]:
    """The move at which one group is best predicted by another, and the share of the cost that it removes.

    The residual is 1 - ρ² of their closest canonical pair.
    """
    others = high_passed(other.patches, [patch.components[..., :10] for patch in other.patches])
    basis = np.linalg.qr(others[:, : max(len(others) // 20, 1)])[0]
    own = [replace(patch, components=patch.components[..., :6]) for patch in group.patches]
    detector = replace(group.detector, coefficients=group.detector.coefficients[:, :6])

    def cost(move: np.ndarray) -> float:
        fine = high_passed(own, [detector.moved(move).carried(patch) for patch in own])
        return float(np.log(max(1 - np.linalg.norm(basis.T @ fine @ whitening(fine.T @ fine), 2) ** 2, 1e-9)))

    start, unmoved = np.clip(start, -_MOST_MOVE / 2, _MOST_MOVE / 2), cost(np.zeros(3))
    if min(cost(start), cost(start / 2)) > unmoved + np.log(1 - _LEAST_IMPROVEMENT) / 4:
        return start, 0.0
    options = {"initial_simplex": start + np.r_[np.zeros((1, 3)), -np.diag([0.08, 0.08, 0.04])], "maxfev": 70}
    bounds = np.c_[-_MOST_MOVE, _MOST_MOVE]
    best = optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, tol=4e-3, options=options)
    # Smoothing a group also lowers its residual a little, by averaging the noise.
    unwidened = best.x * [1, 1, 0]
    move = best.x if best.fun < cost(unwidened) + np.log(1 - _LEAST_IMPROVEMENT) / 2 else unwidened
    return move, float(1 - np.exp(cost(move) - unmoved))
