"""Stripes in the HS: a gain or an offset for each band along each line that one detector column swept.

The lines are parallel, one pixel wide, and at any angle, as orthorectification leaves them. In a cell of the HS, let
e_p be what a regression on the degraded MS leaves of pixel p's spectrum y_p. For the pixels of one line,

    e_p = d_p ∘ g + ε_p,    ε_p ~ N(0, κ W),    g ~ N(0, diag(s²) + t² 1 1ᵀ)

where d_p is y_p for a gain and the mean spectrum for an offset. g has a part of its own in each band, and one that all
bands share. W is the covariance of e within lines. κ, s and t come from comparing the lines with those at right angles,
which have the same ground and no stripes. The estimate of g is its posterior mean.

A road or a field edge is not a stripe: the MS has it too, and it lies on a few lines where stripes lie on most.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.statistics import dots
from hsmsfuse.calibration.artefacts.precision import Precision
from hsmsfuse.calibration.regression import cauchy
from hsmsfuse.sensors.filters import high_pass

CELL = 96  # HS pixels: the side within which lines count as straight
PIECE = 36  # HS pixels: the side of the pieces in which all angles are tried
_NEAR = 1.3 / PIECE  # radians: how far a cell's angle may be from the one found in them
_COMPONENTS = 20  # of e, in which lines are sought
_PHASES = 6  # positions of the lines that are tried within a pixel
_SHORTEST = 8  # pixels, of a line that is judged
_FEWEST = 12 * 12  # pixels in a cell
_STANDING_OUT = 4.0  # times the contrast of the lines at right angles
_WIDE = 1.5  # lines: the sigma of a low-pass filter across them
_HAZE = 6.0  # HS pixels: e is high-passed at this sigma, since haze and the land cover's mix vary more slowly


@dataclass(frozen=True)
class Lines:
    """Pixel (row, column) of the HS lies on line floor(column cos(angle) + row sin(angle) + phase)."""

    angle: float
    phase: float

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.floor(columns * np.cos(self.angle) + rows * np.sin(self.angle) + self.phase).astype(int)


@dataclass(frozen=True)
class CellStripes:
    lines: Lines
    first: int  # the line of the first row of `sizes`
    sizes: np.ndarray  # g, as (lines, bands)
    level: np.ndarray | None  # the mean spectrum, if they are offsets

    def remove(self, image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """In place, from (rows, columns, bands)."""
        sizes = self.sizes[(self.lines.at(rows[:, None], columns) - self.first).clip(0, len(self.sizes) - 1)]
        image -= sizes * (image if self.level is None else self.level)


@dataclass(frozen=True)
class Cell:
    """The usable pixels of a part of the HS."""

    rows: np.ndarray
    columns: np.ndarray
    spectra: np.ndarray  # y, in units of the noise
    residual: np.ndarray  # e, likewise
    white: np.ndarray  # the leading components of its finest part, at unit variance
    noise: np.ndarray

    @classmethod
    def of(
        cls, hs: np.ndarray, ms: np.ndarray, usable: np.ndarray, corner: tuple[int, int], noise: np.ndarray
    ) -> "Cell | None":
        """`hs` and the degraded `ms` are (rows, columns, bands), from the HS pixel `corner` on."""
        if usable.sum() < _FEWEST:
            return None
        hs = np.where(usable[..., None], hs / noise.astype(np.float32), 0)
        y, x = (high_pass(image, usable, _HAZE)[usable] for image in (hs, np.where(usable[..., None], ms, 0)))
        image = np.zeros_like(hs)
        image[usable] = residual = y - x @ (np.linalg.pinv(x.astype(float)).astype(np.float32) @ y)
        fine = high_pass(image, usable)[usable]
        power, vectors = (
            part[..., -_COMPONENTS:] for part in np.linalg.eigh((fine.T @ fine).astype(float) / len(fine))
        )
        white = fine @ (vectors / np.sqrt(np.abs(power) + 1e-3)).astype(np.float32)
        rows, columns = np.nonzero(usable)
        return cls(rows + corner[0], columns + corner[1], hs[usable], residual, white, noise)

    def best_lines(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each angle, the greatest variance between lines over that of chance, and the phase that gives it."""
        scores = _between_lines(self.white, self.rows, self.columns, angles)
        return scores.max(1), (scores.argmax(1) + 0.5) / _PHASES

    def contrast(self, lines: Lines) -> float:
        """How far the median line stands out: its mean's squared distance from 0, under the covariance within lines."""
        members, counts = self._members(lines)
        means = members @ self.white / np.maximum(counts, 1)[:, None]
        within = self.white - members.T @ means
        covariance = within.T @ within / max(len(within) - len(counts), 1) + 1e-3 * np.eye(within.shape[1])
        distances = counts * (means * np.linalg.solve(covariance, means.T).T).mean(1)
        return float(np.median(distances[counts >= min(_SHORTEST, counts.max())]))

    def _members(self, lines: Lines) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix (lines, pixels) that sums along each line, and each line's length."""
        labels = lines.at(self.rows, self.columns)
        labels -= labels.min()
        ones = np.ones(len(labels), np.float32)
        return sparse.csr_array((ones, (labels, np.arange(len(labels))))), np.bincount(labels)

    def stripes(self, angle: float) -> CellStripes:
        """The stripes along the best lines near this angle."""
        step = 0.2 / max(np.ptp(self.rows), np.ptp(self.columns))
        angles = angle + step * np.arange(-int(_NEAR / step), int(_NEAR / step) + 1)
        scores, phases = self.best_lines(angles)
        best = _middle_of_best(scores)
        lines = Lines(float(angles[best]), float(phases[best]))
        along, across = (self._members(one)[0] for one in (lines, Lines(lines.angle + np.pi / 2, lines.phase)))
        level = self.spectra.mean(0)
        designs = self.spectra, np.broadcast_to(level, self.spectra.shape)
        as_gains, as_offsets = (np.log(_within(one, self.residual, along).var(0) + 1e-3).sum() for one in designs)
        offsets = bool(as_offsets < as_gains)
        sizes = _without_ground(_line_sizes(designs[offsets], self.residual, along, across))
        first = int(lines.at(self.rows, self.columns).min()) - 1
        padded = np.pad(sizes, [(1, 1), (0, 0)]).astype(np.float32)  # lines beyond the usable pixels are left alone
        return CellStripes(lines, first, padded, (level * self.noise).astype(np.float32) if offsets else None)


def stripe_angle(pieces: list[Cell]) -> float | None:
    """The angle of the stripes from the HS's columns, in radians; None if these small cells show none."""
    if not pieces:
        return None
    angles = np.linspace(-np.pi / 2, np.pi / 2, 4 * PIECE, endpoint=False)
    scores, phases = zip(*(piece.best_lines(angles) for piece in pieces))
    best = _middle_of_best(np.mean(scores, 0))
    ratios = [
        piece.contrast(Lines(angles[best], phase[best])) / (piece.contrast(Lines(angles[best] + np.pi / 2, 0.5)) + 1e-9)
        for piece, phase in zip(pieces, phases)
    ]
    return float(angles[best]) if np.median(ratios) > _STANDING_OUT else None


def _middle_of_best(scores: np.ndarray) -> int:
    """Neighbouring angles may cut a small cell into the very same lines."""
    tied = np.flatnonzero(scores >= scores.max() * (1 - 1e-4))
    return int(tied[len(tied) // 2])


def _within(design: np.ndarray, residual: np.ndarray, along: sparse.csr_array) -> np.ndarray:
    """What is left of e once each line and band has its own least-squares g."""
    return residual - design * (along.T @ (along @ (design * residual) / (along @ design**2 + 1e-9)))


def _line_sizes(
    design: np.ndarray, residual: np.ndarray, along: sparse.csr_array, across: sparse.csr_array
) -> np.ndarray:
    """g as (lines, bands). `along` and `across` sum the pixels of lines. Cloud and change get Cauchy's weights."""
    left = _within(design, residual, along)
    precision = Precision.of(left).matrix
    pull, control = residual @ precision, left @ precision
    weights = np.minimum(2 * cauchy(np.sqrt(np.abs(dots(control, left)))[:, None]), 1)[:, None] ** 0.5
    design = design * weights
    # d holds some of ε, so these products have a mean that is no stripe.
    gradient, control = (part - part.mean(0) for part in (design * weights * pull, design * weights * control))
    curvature = np.c_[design**2 * np.diag(precision), dots(design @ precision, design)]

    def scatter(lines: sparse.csr_array, rows: np.ndarray) -> np.ndarray:
        """Of the lines' estimates, for each band and then for all together. It is 1 where e is white."""
        return np.mean(np.square(lines @ np.c_[rows, rows.sum(1)]) / (lines @ curvature + 1e-30), 0)

    chance = np.maximum(scatter(across, control), 1)
    variances = np.maximum(scatter(along, gradient) - chance, 0) / (np.mean(along @ curvature, 0) + 1e-30)
    inflation = max(np.median(chance), chance[-1])
    lines = np.split(along.indices, along.indptr[1:-1])
    return np.array([posterior_mean(design[at], gradient[at].sum(0), precision, variances / inflation) for at in lines])


def _without_ground(sizes: np.ndarray) -> np.ndarray:
    """Stripes are independent from line to line. What g (lines, bands) has at low frequencies beyond that is ground."""

    def low_pass(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(values, _WIDE, axis=0)

    white = np.eye(len(sizes))
    usual = np.square(low_pass(white)).sum() / np.square(white - low_pass(white)).sum()
    shared = sizes.mean(1, keepdims=True)
    for part in (shared, sizes - shared):
        low = low_pass(part)
        gain = np.minimum(usual * np.square(part - low).sum() / (np.square(low).sum() + 1e-30), 1)
        sizes = sizes - (1 - gain) * low
    return sizes


def posterior_mean(
    design: np.ndarray, gradient: np.ndarray, precision: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """g of one line, from d (pixels, bands), Σ d ∘ W⁻¹e, W⁻¹, and the prior `variances`: each s², then t²."""
    design = design.astype(float)
    curvature = precision * (design.T @ design)
    own, shared = variances[:-1], variances[-1]
    product = own[:, None] * curvature + shared * curvature.sum(0)  # with the prior covariance, which may be singular
    return np.linalg.solve(np.eye(len(own)) + product, own * gradient + shared * gradient.sum())


@compiled
def _between_lines(white: np.ndarray, rows: np.ndarray, columns: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The mean over lines and components of (sum along the line)² / length, as (angles, phases)."""
    scores, components = np.zeros((len(angles), _PHASES)), white.shape[1]
    for index, angle in enumerate(angles):
        places = np.floor((columns * np.cos(angle) + rows * np.sin(angle)) * _PHASES + 0.5).astype(np.int64)
        places -= (places.min() // _PHASES - 1) * _PHASES
        sums = np.zeros((places.max() + 2 * _PHASES + 1, components + 1), np.float32)
        for pixel, place in enumerate(places):
            total = sums[place + 1]
            for component in range(components):
                total[component] += white[pixel, component]
            total[components] += 1
        for place in range(1, len(sums)):
            for component in range(components + 1):
                sums[place, component] += sums[place - 1, component]
        for phase in range(_PHASES):
            energy, lines = 0.0, 0
            for start in range(_PHASES - phase, len(sums) - _PHASES, _PHASES):
                count = sums[start + _PHASES, components] - sums[start, components]
                if count > 0:
                    lines += 1
                    for component in range(components):
                        energy += (sums[start + _PHASES, component] - sums[start, component]) ** 2 / count
            scores[index, phase] = energy / (lines * components)
    return scores
