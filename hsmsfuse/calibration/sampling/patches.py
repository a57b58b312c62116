"""The two images side by side on the HS grid: what the HS says that the MS should show, and what it does show."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.lazy import cached_property, sharing
from hsmsfuse.base.statistics import Linear
from hsmsfuse.calibration.regression import robust_regression
from hsmsfuse.sensors.block import FULLY_INSIDE, Block, filled
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.filters import high_pass
from hsmsfuse.sensors.geometry import Geometry, hs_axes
from hsmsfuse.sensors.interpolation import Spline
from hsmsfuse.sensors.psf import Psf

_HAZE = 2.5  # HS pixels; what is wider counts little in the regression, since haze and light differ there
_WIDE_SHARE = 0.15


@dataclass(frozen=True)
class Patch:
    """A window of the HS grid, and the MS under it."""

    components: np.ndarray  # of the HS, as rows x columns x components
    valid: np.ndarray
    centres: np.ndarray  # rows x columns x 2: each pixel's co-registered position on the MS grid
    ms: DegradedMs
    lenient: bool = False  # whether a pixel that lies partly off the MS is usable

    @classmethod
    def of(cls, block: Block, components: Linear, geometry: Geometry, psf: Psf) -> "Patch":
        return cls(components(block.hs), block.hs_valid, block.centres(geometry), DegradedMs(block, geometry, psf))

    @cached_property
    def degraded(self) -> np.ndarray:
        return self.ms.values(self.centres)

    @cached_property
    def usable(self) -> np.ndarray:
        return self.valid & self._inside

    @cached_property
    def _inside(self) -> np.ndarray:
        return self.ms.inside(self.centres, 0.5 if self.lenient else FULLY_INSIDE)

    @cached_property
    def spline(self) -> Spline:
        """Through the components, with their gaps filled."""
        return Spline.through(filled(self.components, self.valid))

    @cached_property
    def axes(self) -> np.ndarray:
        return hs_axes(self.centres)

    def cut(self, window: Window) -> "Patch":
        """A part of it, by its own rows and columns."""
        return replace(self, components=self.components[window], valid=self.valid[window], centres=self.centres[window])

    def within(self, mask: np.ndarray) -> "Patch":
        return sharing(self, replace(self, valid=self.valid & mask), "degraded", "_inside")


def gathered(patches: list[Patch], images: list[np.ndarray]) -> np.ndarray:
    """The usable pixels of an image for each patch."""
    rows = (
        image.reshape(-1, *image.shape[2:]).compress(patch.usable.ravel(), 0) for patch, image in zip(patches, images)
    )
    return np.concatenate(list(rows), dtype=float)


def high_passed(patches: list[Patch], images: list[np.ndarray], sigma: float = 1.0) -> np.ndarray:
    """The high-pass component of an image for each patch, at the usable pixels."""
    return gathered(patches, [high_pass(image, patch.usable, sigma) for patch, image in zip(patches, images)])


def _emphasised(patches: list[Patch], images: list[np.ndarray]) -> np.ndarray:
    """The usable pixels, centred, with what is wide turned down."""
    fine = high_passed(patches, images, _HAZE)
    whole = gathered(patches, images)
    return fine + _WIDE_SHARE * (whole - whole.mean(0) - fine)


def fit_hs_to_ms(patches: list[Patch]) -> Linear:
    """From the components to the degraded MS, by robust regression."""
    components, degraded = [patch.components for patch in patches], [patch.degraded for patch in patches]
    coefficients, _ = robust_regression(_emphasised(patches, components), _emphasised(patches, degraded), 2)
    return Linear(
        coefficients, np.median(gathered(patches, degraded) - gathered(patches, components) @ coefficients, 0)
    )
