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
    """Its OMP stops at a number of atoms or at a residual, not at the first of the two. So its path is cut here."""
    # A patch that fewer atoms fit exactly is no fault. The filter stays, as threads cannot each have their own.
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely", RuntimeWarning)
    gram, most, parts = dictionary @ dictionary.T, min(most, *dictionary.shape), []
    for first in range(0, len(patches), _CHUNK):
        chunk = patches[first : first + _CHUNK]
        products = dictionary @ chunk.T
        path = np.zeros((*products.shape, most + 1))  # the code after 0, 1, ... atoms
        found = orthogonal_mp_gram(gram, products, n_nonzero_coefs=most, return_path=True)
        path[..., 1:] = found.reshape(*products.shape, -1)[..., :most]
        residual = np.square(chunk).sum(1)[:, None] - np.einsum("ap,apk->pk", products, path)
        steps = np.maximum(residual, tolerance).argmin(1)
        parts.append(sparse.csc_matrix(path[:, np.arange(len(chunk)), steps]))
    return sparse.hstack(parts, format="csc")
