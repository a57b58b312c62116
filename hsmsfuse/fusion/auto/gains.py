"""The gains from MS features to planes, and the size of the error that they leave, learned on the HS grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from hsmsfuse.calibration.sensors import Sample
from hsmsfuse.fusion.auto import field
from hsmsfuse.fusion.auto.features import Features, Guide
from hsmsfuse.fusion.paper.hardie import hardie_gains
from hsmsfuse.sensors.block import Observation

_LEADING = 6  # planes whose evidence sets the parameters that all planes share
_RADIAL_SHARE, _RADIAL_SHARE_PAN = 0.7, 0.5
_GROUP_SIDE = 20  # HS pixels
_BINS = 40
_VARIANCES = np.geomspace(1e-3, 1e9, 241)


@dataclass(frozen=True)
class Gains:
    """Ũ = features @ weights. The error of Ũ is a `field.Field` times a root of `covariance`."""

    features: Features
    weights: np.ndarray  # the last column gives the log variance of the field
    covariance: np.ndarray
    mix: np.ndarray
    whitening: np.ndarray  # takes residuals on the HS grid to the leading errors, at unit size

    def predict(self, guide: Guide) -> tuple[np.ndarray, np.ndarray]:
        """The planes, and the amplitude of their error."""
        values = self.features.combine(guide, self.weights)
        return np.ascontiguousarray(values[:, :-1]), _amplitude(values[:, -1])


def _amplitude(log_variance: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_variance / 2, -1.5, 1.5)).astype(np.float32)


def roughness(observation: Observation, residual: np.ndarray) -> np.ndarray:
    """What a residual's neighbours do not predict of it."""
    return residual - observation.local_mean(residual, 0.8)[observation.used]


def reweighted(observation: Observation, residual: np.ndarray, amplitude: np.ndarray, gains: Gains) -> np.ndarray:
    """The amplitude, raised where the residual nearby is larger than it foretold, and lowered where it is smaller."""
    energy = np.square(roughness(observation, residual @ gains.whitening)).mean(1, keepdims=True)
    ratio = observation.local_mean(energy / observation.reduce(amplitude[:, None]) ** 2, 1.0)
    factor = np.sqrt((np.minimum(ratio, 100) + 0.5) / 1.5)
    return amplitude * observation.upsample(factor, order=1)[:, 0]


def fit_gains(
    sample: Sample,
    guides: list[Guide],
    planes: list[np.ndarray],
    precision: np.ndarray,
    features: Features,
    adaptive: bool,
    with_field: bool,
) -> Gains:
    """Hardie's gains are plain least squares. Adaptive ones are fitted together with the field, by their evidence."""
    root = np.linalg.cholesky(precision)  # planes @ root have white noise of unit variance
    designs = [seen.reduce(guide.linear).astype(float) for seen, guide in zip(sample.observations, guides)]
    linear = designs[0].shape[1]
    hardie = hardie_gains(sample.gather(designs), sample.gather(planes))
    if not adaptive and not with_field:
        weights = np.c_[hardie, np.zeros(linear)].astype(np.float32)
        return Gains(features, weights, np.eye(len(root)), np.zeros(len(field.TERMS)), root)
    mixture = features.whitening() if adaptive else np.empty((0, 0))
    if adaptive:
        radial = [_reduced_radial(seen, features, guide) @ mixture for seen, guide in zip(sample.observations, guides)]
        designs = [np.c_[design, more] for design, more in zip(designs, radial)]

    def unmixed(weights: np.ndarray) -> np.ndarray:
        return np.r_[weights[:linear], mixture @ weights[linear:]].astype(np.float32)

    targets = [part @ root for part in planes]
    amplitudes = [np.ones(len(guide.linear), np.float32) for guide in guides]
    fit = _Evidence(sample, guides, amplitudes, designs, targets, linear).maximise(1)
    residuals = [target - design @ fit.weights for target, design in zip(targets, designs)]
    rough = sample.gather([roughness(seen, part) for seen, part in zip(sample.observations, residuals)])
    power, vectors = np.linalg.eigh(rough.T @ rough / len(rough))
    whitening = (vectors / np.sqrt(np.maximum(power, 1e-12)))[:, -_LEADING:]
    energy = np.square(rough @ whitening).mean(1)
    log_variance = _log_variance(sample.gather(designs), energy)
    variance_weights = unmixed(log_variance[:, None])
    amplitudes = [_amplitude(features.combine(guide, variance_weights)[:, 0]) for guide in guides]

    evidence = _Evidence(sample, guides, amplitudes, designs, targets, linear)
    fit = evidence.maximise(2)
    back = np.linalg.inv(root)
    # Radial functions that are right for averages of pixels overshoot on single ones. A share of the linear fit
    # keeps most of what they gain and little of that.
    share = _RADIAL_SHARE if linear > 2 else _RADIAL_SHARE_PAN
    blended = share * fit.weights
    blended[:linear] += (1 - share) * fit.linear_weights
    weights = unmixed(blended @ back) if adaptive else hardie.astype(np.float32)
    return Gains(
        features,
        np.c_[weights, variance_weights],
        back.T @ fit.covariance @ back,
        fit.mix,
        (root @ whitening).astype(np.float32),
    )


def _reduced_radial(observation: Observation, features: Features, guide: Guide) -> np.ndarray:
    step = max(4_000_000 // len(guide.context), 1)
    parts = [
        replace(features, centres=features.centres[at : at + step]) for at in range(0, len(features.centres), step)
    ]
    return np.concatenate([observation.reduce(part.radial(guide)) for part in parts], axis=1)


def _log_variance(design: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Weights that predict the log of the energy, scaled so that the energy over its prediction averages one."""
    target = np.log(energy + 0.01 * energy.mean() + 1e-12)
    penalty = np.full(design.shape[1], 20.0)
    penalty[0] = 0
    weights = np.linalg.solve(design.T @ design + np.diag(penalty), design.T @ target)
    weights[0] += np.log(np.mean(np.exp(target - design @ weights)))
    return weights


@dataclass(frozen=True)
class _Fit:
    weights: np.ndarray
    linear_weights: np.ndarray
    covariance: np.ndarray
    mix: np.ndarray


class _Evidence:
    """The likelihood of: target = design @ weights + field + unit noise.

    HS pixels are taken in square groups that count as independent. Within a group, the eigenvectors of the field's
    covariance make the pixels independent too, and every fit becomes a weighted regression.
    """

    def __init__(
        self,
        sample: Sample,
        guides: list[Guide],
        amplitudes: list[np.ndarray],
        designs: list[np.ndarray],
        targets: list[np.ndarray],
        linear: int,
    ) -> None:
        self.linear = linear
        self.groups: list[tuple[np.ndarray, np.ndarray]] = []  # each term's covariance; the design beside the target
        for seen, trusted, guide, amplitude, design, target in zip(
            sample.observations, sample.trusted, guides, amplitudes, designs, targets
        ):
            matrices = [term.seen(seen.operator) for term in field.terms(seen, amplitude, guide.material)]
            for members in _squares(seen, trusted):
                covariances = np.array([_dense_gram(matrix[members]) for matrix in matrices])
                self.groups.append((covariances, np.c_[design[members], target[members]]))
        self.width = designs[0].shape[1]
        diagonals = np.concatenate([np.einsum("tii->ti", covariances) for covariances, _ in self.groups], axis=1)
        self.sizes = diagonals.mean(1, dtype=float) + 1e-12

    def maximise(self, rounds: int) -> _Fit:
        shares, freedom = np.array([0.5, 0.25, 0.25]), 1.0
        for last in [False] * (rounds - 1) + [True]:
            mix = (shares / self.sizes).astype(np.float32)
            spectra = [linalg.eigh(np.tensordot(mix, covariances, 1), driver="evd") for covariances, _ in self.groups]
            power = np.maximum(np.concatenate([values for values, _ in spectra]), 1e-5).astype(float)
            data = np.concatenate([vectors.T @ rows for (_, vectors), (_, rows) in zip(spectra, self.groups)])
            regression = _Regression(data[:, : self.width], data[:, self.width :], power, self.linear)
            freedom = regression.settle(freedom)
            if not last:
                shares = shares * self._pull(spectra, power, regression) ** 1.5
                shares = np.maximum(shares / shares.sum(), 0.01)
        rotation = regression.rotation
        planes = len(rotation)
        weights, linear_weights = (regression.solve(value, planes)[0] @ rotation.T for value in (freedom, 0))
        return _Fit(weights, linear_weights, rotation * regression.variances @ rotation.T, shares / self.sizes)

    def _pull(self, spectra: list[tuple[np.ndarray, np.ndarray]], power: np.ndarray, fit: "_Regression") -> np.ndarray:
        """For each term, the energy that the residuals show along it over the energy expected; one at the optimum."""
        variances = fit.variances[:_LEADING]
        inverse = 1 / (power[:, None] * variances + 1)
        duals = (fit.residual[:, :_LEADING] * inverse * np.sqrt(variances)).astype(np.float32)
        expected = (inverse @ variances).astype(np.float32)
        shown = wanted = np.full(len(self.sizes), 1e-12)
        start = 0
        for (values, vectors), (covariances, _) in zip(spectra, self.groups):
            part, start = slice(start, start + len(values)), start + len(values)
            dual, flat = vectors @ duals[part], covariances.reshape(len(covariances), -1)
            shown = shown + flat @ (dual @ dual.T).ravel()
            wanted = wanted + flat @ (vectors * expected[part] @ vectors.T).ravel()
        return np.clip(shown / wanted, 1e-2, 1e2)


class _Regression:
    """Ridge regressions of each plane, in which row i of plane p has the variance power[i] x variances[p] + 1."""

    def __init__(self, design: np.ndarray, target: np.ndarray, power: np.ndarray, linear: int) -> None:
        self.design, self.target, self.linear = design, target, linear
        # Rows of nearly equal power are pooled, so that a plane's normal equations are a short sum.
        logs = np.log(power)
        _, bins = np.unique(((logs - logs.min()) / (np.ptp(logs) + 1e-9) * _BINS).astype(int), return_inverse=True)
        self.members = [np.flatnonzero(bins == index) for index in range(bins.max() + 1)]
        self.counts = np.bincount(bins)
        self.power = np.bincount(bins, power) / self.counts
        self.squares = np.array([design[rows].T @ design[rows] for rows in self.members])
        self.cross = np.array([design[rows].T @ target[rows] for rows in self.members])
        self.rotation = np.eye(target.shape[1])
        self.variances = np.maximum(target.var(0), 1.0)
        self.emphasis = 1 / np.sqrt(power + 0.1 * np.median(power))[:, None]
        self.residual = target

    def solve(self, freedom: float, planes: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and how many radial ones the data determine. `freedom` is their variance over the field's."""
        width = self.design.shape[1] if freedom else self.linear
        inverse = 1 / (self.variances[:planes, None] * self.power + 1)
        normals = np.tensordot(inverse, self.squares[:, :width, :width], 1)
        rights = np.einsum("pb,bfp->pf", inverse, self.cross[:, :width] @ self.rotation[:, :planes])
        size = np.square(self.target @ self.rotation[:, :planes]).mean(0) + 1e-9
        weights, determined = np.empty((width, planes)), np.empty(planes)
        for plane in range(planes):
            penalty = np.full(width, 1 / ((freedom or 1) * self.variances[plane]))
            penalty[: self.linear] = 1 / size[plane]
            penalty[0] *= 1e-3
            covariance = np.linalg.inv(normals[plane] + np.diag(penalty))
            weights[:, plane] = covariance @ rights[plane]
            determined[plane] = (1 - penalty * np.diag(covariance))[self.linear :].sum()
        return weights, determined

    def settle(self, freedom: float) -> float:
        """Turn the planes so that their errors are uncorrelated, and find each variance and the freedom (MacKay)."""
        planes, count = len(self.rotation), len(self.target)
        for step in range(3):
            weights, determined = self.solve(freedom if step else 0, planes)
            self.residual = self.target @ self.rotation - self.design[:, : len(weights)] @ weights
            inflation = count / np.maximum(count - self.linear - determined.mean(), count / 4)
            scaled = self.residual * self.emphasis
            turn = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
            self.rotation, self.residual = self.rotation @ turn, self.residual @ turn
            energy = np.array([np.square(self.residual[rows]).sum(0) for rows in self.members]) * inflation
            spread = np.outer(_VARIANCES, self.power) + 1
            self.variances = _VARIANCES[((1 / spread) @ energy + (np.log(spread) @ self.counts)[:, None]).argmin(0)]
            for _ in range(2 if self.design.shape[1] > self.linear else 0):
                weights, determined = self.solve(freedom, min(_LEADING, planes))
                size = (np.square(weights[self.linear :]).sum(0) / self.variances[:_LEADING]).sum()
                freedom = float(np.clip(size / max(determined.sum(), 1e-9), 1e-4, 1e4))
        return freedom


def _dense_gram(matrix: sparse.csr_array) -> np.ndarray:
    dense = matrix[:, np.flatnonzero(np.bincount(matrix.indices, minlength=1))].toarray()
    return dense @ dense.T


def _squares(observation: Observation, trusted: np.ndarray) -> list[np.ndarray]:
    """The trusted pixels' indices among the used ones, in squares of similar size."""
    members = np.flatnonzero(trusted)
    if not len(members):
        return []
    at = np.argwhere(observation.used)[members]
    at -= at.min(0)
    extent = at.max(0) + 1
    parts = np.ceil(extent / _GROUP_SIDE).astype(int)
    labels = (at * parts // extent) @ [parts[1], 1]
    return [members[labels == label] for label in np.unique(labels)]
