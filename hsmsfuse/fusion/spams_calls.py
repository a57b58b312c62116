"""SPAMS, called so that it repeats exactly and starts no threads of its own.

It gets float64: atoms are so nearly parallel that in float32 the choice among them turns on rounding.
"""

import threading

import numpy as np
import spams
from scipy import sparse
from threadpoolctl import ThreadpoolController

_TRAINING = threading.Lock()  # trainDL draws from the C library's one random generator
# OpenMP keeps its limit by thread, and SPAMS calls its BLAS once before it applies `numThreads`.
_OPENMP = ThreadpoolController().select(user_api="openmp")


def train_dictionary(
    patches: np.ndarray, atoms: int, weight: float, batches: int, batch: int = 256, start: np.ndarray | None = None
) -> np.ndarray:
    """Online dictionary learning: minimise ½‖x - a D‖² + weight ‖a‖₁ over D, as (atoms, patch values).

    Each x is a row of `patches`, which come shuffled, scaled to unit norm. D starts as `start`, or as the first rows.
    """
    norms = np.linalg.norm(patches, axis=1, keepdims=True)
    patches = (patches / np.maximum(norms, 1e-12))[norms[:, 0] > 1e-12]
    needed = atoms if start is None else 1
    spare = np.random.default_rng(0).standard_normal((max(needed - len(patches), 0), patches.shape[1]))
    patches = np.r_[patches, spare / np.linalg.norm(spare, axis=1, keepdims=True)].astype(float)
    start = patches[:atoms] if start is None else start
    with _TRAINING, _OPENMP.limit(limits=1):
        learned = spams.trainDL(
            patches.T,
            D=start.T.copy("F"),
            K=atoms,
            lambda1=weight,
            iter=batches,
            batchsize=batch,
            numThreads=1,
            verbose=False,
        ).T
    return learned / np.maximum(np.linalg.norm(learned, axis=1, keepdims=True), 1e-12)


def sparse_codes(patches: np.ndarray, dictionary: np.ndarray, most: int, tolerance: float) -> sparse.csc_matrix:
    """Orthogonal matching pursuit, stopped at `most` atoms or a squared residual. One column for each patch."""
    signals, atoms = (np.ascontiguousarray(rows, float).T for rows in (patches, dictionary))
    with _OPENMP.limit(limits=1):
        return spams.omp(signals, atoms, L=most, eps=tolerance, numThreads=1)
