"""What either prior starts from in one window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsmsfuse.sensors.block import Observation


@dataclass(frozen=True)
class Start:
    seen: Observation
    hs: np.ndarray  # U_H: the HS in the subspace, as (used HS pixels, planes)
    guide: np.ndarray  # the cleaned MS, as (rows, columns, bands)
    predicted: np.ndarray  # the planes that the MS predicts, as (MS pixels, planes)
    amplitude: np.ndarray  # of their error, at each MS pixel
    material: np.ndarray  # the MS's leading components, as (MS pixels, components)
    doubt: np.ndarray  # the model's error at each used HS pixel, as a share of the usual detail's variance

    @cached_property
    def residual(self) -> np.ndarray:
        """What the prediction leaves of U_H."""
        return self.hs - self.seen.reduce(self.predicted)
