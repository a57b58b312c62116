"""Dictionary learning and orthogonal matching pursuit: by SPAMS if it is installed, and else by scikit-learn."""

from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy import sparse


@cache
def library() -> ModuleType:
    """Imported when first needed, so that the default preset loads neither."""
    try:
        return import_module("hsmsfuse.fusion.paper.with_spams")
    except ImportError:
        return import_module("hsmsfuse.fusion.paper.with_sklearn")


def train_dictionary(patches: np.ndarray, start: np.ndarray, weight: float, batches: int, batch: int) -> np.ndarray:
    """Online dictionary learning: minimise ½‖x - a D‖² + weight ‖a‖₁ over D, as (atoms, patch values), from `start`.

    Each x is a row of `patches`, which come shuffled, scaled to unit norm.
    """
    norms = np.linalg.norm(patches, axis=1, keepdims=True)
    patches = (patches / np.maximum(norms, 1e-12))[norms[:, 0] > 1e-12].astype(float)
    if not len(patches):
        return start
    learned = library().learn(patches, start, weight, batches, batch)
    return learned / np.maximum(np.linalg.norm(learned, axis=1, keepdims=True), 1e-12)


def sparse_codes(patches: np.ndarray, dictionary: np.ndarray, most: int, tolerance: float) -> sparse.csc_matrix:
    """Orthogonal matching pursuit, stopped at `most` atoms or a squared residual. One column for each patch."""
    return library().pursue(*(np.ascontiguousarray(rows, float) for rows in (patches, dictionary)), most, tolerance)
