"""The injection coefficients and the field's variances that maximise the evidence (the HS's marginal likelihood):

    target = design @ weights + M C + noise,    Cov(M C) = (Σ_t mix_t M_t M_tᵀ) ⊗ covariance

`target` is (HS pixels, components), with white noise of unit variance, and `design` is (HS pixels, features). HS pixels
are taken in square groups that count as independent. Within a group, the eigenvectors of the field's covariance make
the pixels independent too, and every fit becomes a weighted `Regression`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.progress import Progress
from hsmsfuse.fusion.auto import field
from hsmsfuse.fusion.auto.regression import LEADING, Regression, Ridge
from hsmsfuse.sensors.block import Observation

_GROUP_SIDE = 20  # HS pixels: several times the field's reach, and still quick to decompose

Spectrum = tuple[np.ndarray, np.ndarray]  # the eigenvalues and eigenvectors of one group's covariance


@dataclass(frozen=True)
class TrainingWindow:
    """One window of the sample. Its rows are the used HS pixels."""

    observation: Observation
    trusted: np.ndarray
    weight: np.ndarray  # that brings each row's noise to unit size
    design: np.ndarray  # rows x features: the MS's features as the HS would see them
    target: np.ndarray  # rows x components, with uncorrelated noise
    covariates: np.ndarray  # MS pixels x components
    amplitude: np.ndarray  # of the field, at each MS pixel


@dataclass(frozen=True)
class Fit:
    weights: np.ndarray  # features x components
    linear_weights: np.ndarray  # of the linear features, when they are fitted alone
    covariance: np.ndarray  # of the field, between components
    mix: np.ndarray  # the variance of each of `field.TERMS`


def maximise(trainings: list[TrainingWindow], ridge: Ridge, rounds: int, progress: Progress) -> Fit:
    """Each round after the first moves the mix of the field's terms towards its optimum."""
    covariances, rows = zip(*(group for groups in progress.map(_groups, trainings) for group in groups))
    sizes = np.concatenate([np.einsum("tii->ti", terms) for terms in covariances], axis=1).mean(1, dtype=float) + 1e-12
    shares, radial_variance, width = np.array([0.5, 0.25, 0.25]), 1.0, trainings[0].design.shape[1]
    for round_ in range(1, rounds + 1):
        mix = (shares / sizes).astype(np.float32)
        spectra = progress.map(_spectrum, (np.tensordot(mix, terms, 1) for terms in covariances))
        power = np.maximum(np.concatenate([values for values, _ in spectra]), 1e-5).astype(float)
        data = np.concatenate([vectors.T @ part for (_, vectors), part in zip(spectra, rows)])
        regression = Regression(data[:, :width], data[:, width:], power, ridge)
        radial_variance = regression.settle(radial_variance)
        if round_ < rounds:
            shares = shares * _pull(covariances, spectra, power, regression) ** 1.5
            shares = np.maximum(shares / shares.sum(), 0.01)
    rotation = regression.rotation
    weights, linear_weights = (regression.solve(value, len(rotation))[0] @ rotation.T for value in (radial_variance, 0))
    return Fit(weights, linear_weights, rotation * regression.variances @ rotation.T, shares / sizes)


def _groups(training: TrainingWindow) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each square of pixels: each term's covariance (terms, pixels, pixels), and the design beside the target."""
    observation, weight = training.observation, training.weight
    squares = observation.squares(training.trusted, _GROUP_SIDE)
    if not squares:
        return []
    order, ends = np.concatenate(squares), np.cumsum([len(at) for at in squares])
    operator, terms = observation.operator[order], field.terms(observation, training.amplitude, training.covariates)
    matrices = [term.observation(operator) for term in terms]
    rows = np.c_[training.design[order], training.target[order]] * weight[order, None]
    return [
        (np.array([_gram(matrix, end - len(at), weight[at]) for matrix in matrices]), rows[end - len(at) : end])
        for at, end in zip(squares, ends)
    ]


@compiled
def _spectrum(covariance: np.ndarray) -> Spectrum:
    """In float32. scipy would hold Python's lock, and numpy would work in float64."""
    return np.linalg.eigh(covariance)


def _pull(
    covariances: tuple[np.ndarray, ...], spectra: list[Spectrum], power: np.ndarray, fit: Regression
) -> np.ndarray:
    """For each term, the energy that the residuals show along it over the energy expected; one at the optimum."""
    variances = fit.variances[:LEADING]
    inverse = 1 / (power[:, None] * variances + 1)
    duals = (fit.residual[:, :LEADING] * inverse * np.sqrt(variances)).astype(np.float32)
    expected = (inverse @ variances).astype(np.float32)
    shown = wanted = np.full(len(field.TERMS), 1e-12)
    start = 0
    for (values, vectors), terms in zip(spectra, covariances):
        part, start = slice(start, start + len(values)), start + len(values)
        dual, flat = vectors @ duals[part], terms.reshape(len(terms), -1)
        shown = shown + flat @ (dual @ dual.T).ravel()
        wanted = wanted + flat @ (vectors * expected[part] @ vectors.T).ravel()
    return np.clip(shown / wanted, 1e-2, 1e2)


def _gram(matrix: sparse.csr_array, first: int, weights: np.ndarray) -> np.ndarray:
    """The products of the rows from the `first` on, each times its weight."""
    dense = _dense(matrix.data, matrix.indices, matrix.indptr[first:], weights.astype(np.float32), matrix.shape[1])
    return dense @ dense.T


@compiled
def _dense(data: np.ndarray, columns: np.ndarray, starts: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """The weighted leading rows of a sparse matrix, without the columns that are empty in all of them."""
    places, count = np.full(width, -1), 0
    for entry in range(starts[0], starts[len(weights)]):
        if places[columns[entry]] < 0:
            places[columns[entry]], count = count, count + 1
    dense = np.zeros((len(weights), count), np.float32)
    for row in range(len(weights)):
        for entry in range(starts[row], starts[row + 1]):
            dense[row, places[columns[entry]]] = weights[row] * data[entry]
    return dense
