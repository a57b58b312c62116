"""The MS, made ready to guide."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.calibration.misfit import Reconciled
from hsmsfuse.calibration.sensors import Sample, Sensors
from hsmsfuse.fusion.auto.denoise import Denoiser, fit_denoiser
from hsmsfuse.fusion.sharpening import Sharpener
from hsmsfuse.sensors.block import Block

_MOST_PATCH_VALUES = 1024


@dataclass(frozen=True)
class Cleaner:
    """From the MS as it was read to a centred, denoised image in units of its noise."""

    mean: np.ndarray
    noise: np.ndarray
    denoiser: Denoiser | None = None
    sharpener: Sharpener | None = None

    @property
    def noise_left(self) -> float:
        """The share of the noise's variance that stays."""
        filters = self.denoiser.filters if self.denoiser else np.ones((1, 1, 1))
        return float(np.einsum("gii->", filters) / np.prod(filters.shape[:2]))

    def __call__(self, window: Reconciled) -> np.ndarray:
        fine = self.fine(window.seen.block)
        return self.sharpener(window, fine) if self.sharpener else fine

    def fine(self, block: Block) -> np.ndarray:
        """The bands that have the MS's full resolution."""
        image = (block.ms_filled - self.mean.astype(np.float32)) / self.noise.astype(np.float32)
        return self.denoiser(image, int(block.rows[0] + block.columns[0]) % 2) if self.denoiser else image


def fit_cleaner(sample: Sample, sensors: Sensors, config: Config) -> Cleaner:
    blocks = [seen.block for seen in sample.observations]
    mean = np.concatenate([block.ms[block.ms_valid] for block in blocks]).mean(0, dtype=float)
    cleaner = Cleaner(mean, sensors.ms_noise)
    if not config.denoise:
        return cleaner
    if config.patch_size and config.patch_size**2 * len(mean) > _MOST_PATCH_VALUES:
        raise InputError(f"patch_size: a patch of all MS bands may hold {_MOST_PATCH_VALUES} values. Lower it.")
    images, valid = [cleaner.fine(block) for block in blocks], sample.guiding
    return replace(cleaner, denoiser=fit_denoiser(images, valid, config.patch_size, config.atoms, config.K))
