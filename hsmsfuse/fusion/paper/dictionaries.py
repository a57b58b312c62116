"""The paper's dictionaries: one for each component, learned from patches of the initial estimate (ODL)."""

import math
from dataclasses import dataclass

import numpy as np

from hsmsfuse.fusion.paper.sparse_coding import train_dictionary

_L1_WEIGHT = 0.11  # that of the authors' release
# Chosen on the six pairs of docs/paper.md. Three times as many patches lower the mean error by 0.2%.
_PATCHES_PER_ATOM, _BATCH = 4, 128
_FEWEST_BATCHES = 8


@dataclass(frozen=True)
class Dictionaries:
    atoms: np.ndarray  # D, as (components, atoms, patch pixels)
    side: int  # of a patch
    sparsity: int  # K


def training_patches(atoms: int) -> int:
    """How many patches it takes to learn this many atoms."""
    return max(_PATCHES_PER_ATOM * atoms, _FEWEST_BATCHES * _BATCH)


def fit_dictionaries(patches: np.ndarray, atoms: int, sparsity: int) -> Dictionaries:
    """From (patches, side, side, components). Training starts from cosines, which converge sooner than patches do."""
    count, side, _, components = patches.shape
    start, batches = cosines(side, atoms), training_patches(atoms) // _BATCH
    learned = [
        train_dictionary(patches[..., component].reshape(count, -1), start, _L1_WEIGHT, batches, _BATCH)
        for component in range(components)
    ]
    return Dictionaries(np.array(learned), side, sparsity)


def cosines(side: int, atoms: int) -> np.ndarray:
    """The smoothest atoms of an overcomplete 2-D DCT, as (atoms, patch pixels). Only the first has a mean."""
    count = math.ceil(math.sqrt(atoms))
    waves = np.cos(np.pi / max(count, side) * np.outer(np.arange(count), np.arange(side)))
    waves[1:] -= waves[1:].mean(1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    frequencies = np.add.outer(np.arange(count), np.arange(count)).ravel()
    return np.kron(waves, waves)[np.argsort(frequencies, kind="stable")[:atoms]]
