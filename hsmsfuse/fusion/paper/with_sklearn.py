"""scikit-learn in the place of SPAMS, on machines that SPAMS is not built for. It is much slower."""

import warnings

import numpy as np
from scipy import sparse
from sklearn.decomposition import MiniBatchDictionaryLearning
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import orthogonal_mp_gram

NAME = "scikit-learn"
_CHUNK = 1024  # patches whose codes are held dense


def learn(patches: np.ndarray, start: np.ndarray, weight: float, batches: int, batch: int) -> np.ndarray:
    learner = MiniBatchDictionaryLearning(len(start), alpha=weight, dict_init=start.copy(), random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # LARS, on nearly parallel atoms
        for first in range(0, batches * batch, batch):
            learner.partial_fit(patches.take(range(first, first + batch), 0, mode="wrap"))
    return learner.components_


def pursue(patches: np.ndarray, dictionary: np.ndarray, most: int, tolerance: float) -> sparse.csc_matrix:
    # A patch that fewer atoms fit exactly is no fault. The filter stays, as threads cannot each have their own.
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely", RuntimeWarning)
    chunks = (patches[first : first + _CHUNK] for first in range(0, len(patches), _CHUNK))
    return sparse.hstack([_codes(chunk, dictionary, most, tolerance) for chunk in chunks], format="csc")


def _codes(patches: np.ndarray, dictionary: np.ndarray, most: int, tolerance: float) -> sparse.csc_matrix:
    """Its OMP stops at a number of atoms or at a residual. So patches that end below the residual are coded again."""
    gram, products, energy = dictionary @ dictionary.T, dictionary @ patches.T, np.square(patches).sum(1)
    codes = orthogonal_mp_gram(gram, products, n_nonzero_coefs=min(most, *dictionary.shape)).reshape(products.shape)
    codes[:, energy <= tolerance] = 0
    if (again := (energy > tolerance) & (energy - (codes * products).sum(0) <= tolerance)).any():
        fewer = orthogonal_mp_gram(gram, products[:, again], tol=tolerance, norms_squared=energy[again])
        codes[:, again] = fewer.reshape(len(gram), -1)
    return sparse.csc_matrix(codes)
