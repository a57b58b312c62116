"""Bands that the MS says nothing about, such as a temperature beside reflectances. They get none of its texture.

Two bands are linked if their high-pass components correlate. A band is unguided if no chain of links joins it to the
MS, and if it holds a signal of its own. A band of mere noise stays guided, since the subspace denoises it.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from hsmsfuse.calibration.regression import free_residual, leading_components
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.sensors.block import HIGH_PASS_NOISE

_LINKED = 0.1  # R²
_SMOOTH = 8  # a signal's variance over what its high-pass component implies; bilinearly resampled noise reaches 3


def unguided_bands(sample: Sample, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mask over the HS's bands, and each band's noise as its own high-pass component bounds it.

    The usual estimate is what the other bands do not predict, which in such a band is all of its signal.
    """
    observations, bands = sample.observations, len(noise)
    both = [np.c_[one.hs, one.degrade(one.block.ms_filled)] for one in observations]
    centre = both[0].mean(0) if len(both[0]) else 0  # taken off, since the filter keeps a millionth of it
    fine = sample.gather([one.high_pass(part - centre) for one, part in zip(observations, both)])
    hs = sample.gather([part[:, :bands] for part in both])
    constant = np.ptp(hs, axis=0) == 0
    unit = fine / (np.linalg.norm(fine, axis=0) + 1e-30)
    groups = connected_components(np.square(unit.T @ unit) > _LINKED)[1]
    linked = np.isin(groups[:bands], groups[bands:]) & ~constant
    if linked.all() or not linked.any():
        return constant & ~constant.all(), noise
    components = leading_components(hs[:, linked], noise[linked])(hs[:, linked])
    own = free_residual(components, hs, np.ones(len(hs), bool)).var(0)
    fine_variance = fine[:, :bands].var(0) / HIGH_PASS_NOISE
    unguided = ~linked & (own > _SMOOTH * fine_variance)
    return unguided | constant, np.where(unguided, np.clip(np.sqrt(fine_variance), 1e-4 * noise, noise), noise)
