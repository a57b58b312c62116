"""SPAMS, called so that it repeats exactly and starts no threads of its own.

It gets float64: atoms are so nearly parallel that in float32 the choice among them turns on rounding.
"""

import threading

import numpy as np
import spams
from scipy import sparse
from threadpoolctl import ThreadpoolController

NAME = "spams"
_TRAINING = threading.Lock()  # trainDL draws from the C library's one random generator
# OpenMP keeps its limit by thread, and SPAMS calls its BLAS once before it applies `numThreads`.
_OPENMP = ThreadpoolController().select(user_api="openmp")


def learn(patches: np.ndarray, start: np.ndarray, weight: float, batches: int, batch: int) -> np.ndarray:
    options = {"K": len(start), "lambda1": weight, "iter": batches, "batchsize": batch}
    with _TRAINING, _OPENMP.limit(limits=1):
        return spams.trainDL(patches.T, D=start.T.copy("F"), numThreads=1, verbose=False, **options).T


def pursue(patches: np.ndarray, dictionary: np.ndarray, most: int, tolerance: float) -> sparse.csc_matrix:
    with _OPENMP.limit(limits=1):
        return spams.omp(patches.T, dictionary.T, L=most, eps=tolerance, numThreads=1)
