"""Patches to learn a dictionary from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def sample_patches(images: list[np.ndarray], valid: list[np.ndarray], side: int, most: int) -> np.ndarray:
    """Up to `most` gapless patches in a seeded random order, as (patches, side, side, components)."""
    random = np.random.default_rng(0)
    total = sum(int(mask.sum()) for mask in valid)
    parts = [np.empty((0, side, side, images[0].shape[-1]), np.float32)]
    for image, mask in zip(images, valid):
        if min(mask.shape) >= side:
            corners = np.argwhere(sliding_window_view(mask, (side, side)).all((2, 3)))
            rows, columns = random.permutation(corners)[: int(most * mask.sum() / max(total, 1)) + 1].T
            parts.append(sliding_window_view(image, (side, side), (0, 1))[rows, columns].transpose(0, 2, 3, 1))
    return random.permutation(np.concatenate(parts))
