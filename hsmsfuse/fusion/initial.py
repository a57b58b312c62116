"""The initial estimate in one window, from which either prior takes its U steps."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.lazy import cached_property
from hsmsfuse.sensors.block import Observation


@dataclass(frozen=True)
class InitialEstimate:
    observation: Observation
    hs: np.ndarray  # U_H: the HS in the subspace, as (used HS pixels, components)
    guide: np.ndarray  # the denoised MS, as (rows, columns, bands)
    predicted: np.ndarray  # the components that the MS predicts, as (MS pixels, components)
    amplitude: np.ndarray  # of their error, at each MS pixel
    covariates: np.ndarray  # the MS's leading components, as (MS pixels, components)
    unexplained: np.ndarray  # the unexplained variance at each used HS pixel, over the usual high-pass variance

    @cached_property
    def residual(self) -> np.ndarray:
        """What the prediction leaves of U_H."""
        return self.hs - self.observation.degrade(self.predicted)
