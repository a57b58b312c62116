"""The guide: the MS, denoised and with all its bands on the finest grid."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.change.window import CorrectedWindow
from hsmsfuse.calibration.sensor_model import Sample, SensorModel
from hsmsfuse.fusion.auto.denoise import PatchDenoiser, denoised, fit_denoiser
from hsmsfuse.fusion.auto.strata import Members
from hsmsfuse.fusion.sharpening import Sharpener
from hsmsfuse.sensors.block import Block

_MOST_PATCH_VALUES = 1024


@dataclass(frozen=True)
class GuideDenoiser:
    """From the MS as it was read to a centred, denoised image in units of its noise."""

    mean: np.ndarray
    noise: np.ndarray
    denoisers: list[PatchDenoiser] = field(default_factory=list)  # one for each stratum, or none
    sharpener: Sharpener | None = None

    @property
    def most_atoms(self) -> int:
        return max(denoiser.kept for denoiser in self.denoisers)

    @property
    def error(self) -> np.ndarray:
        """The covariance between the bands of the result's error."""
        fine = np.mean([denoiser.error for denoiser in self.denoisers], 0) if self.denoisers else np.eye(len(self.mean))
        return block_diag(fine, np.diag(self.sharpener.error)) if self.sharpener else fine

    def __call__(self, window: CorrectedWindow, shares: np.ndarray | None) -> np.ndarray:
        """`shares` are those of the strata, as (strata, MS pixels)."""
        fine = self.fine(window.observation.block, shares)
        return self.sharpener(window, fine) if self.sharpener else fine

    def fine(self, block: Block, shares: np.ndarray | None = None) -> np.ndarray:
        """The bands that have the MS's full resolution."""
        image = (block.ms_filled - self.mean.astype(np.float32)) / self.noise.astype(np.float32)
        if not self.denoisers:
            return image
        labels = None if shares is None else shares.argmax(0).reshape(image.shape[:2])
        return denoised(image, self.denoisers, labels, int(block.rows[0] + block.columns[0]) % 2)


def fit_guide_denoiser(
    sample: Sample, members: list[Members], sensors: SensorModel, config: Config, progress: Progress
) -> GuideDenoiser:
    """A stratum with too few patches of its own takes another's denoiser."""
    blocks = [observation.block for observation in sample.observations]
    mean = np.concatenate([block.ms[block.ms_valid] for block in blocks]).mean(0, dtype=float)
    guide_denoiser = GuideDenoiser(mean, sensors.ms_noise)
    if not config.denoise:
        return guide_denoiser
    if config.patch_size and config.patch_size**2 * len(mean) > _MOST_PATCH_VALUES:
        raise InputError(f"patch_size: a patch of all MS bands may hold {_MOST_PATCH_VALUES} values. Lower it.")
    images, keys = [guide_denoiser.fine(block) for block in blocks], (config.patch_size, config.atoms, config.K)
    found = progress.map(lambda own: fit_denoiser(images, own.ms, *keys, len(members) ** -0.5), members)
    spare = next(filter(None, found), None)
    return replace(guide_denoiser, denoisers=[denoiser or spare for denoiser in found]) if spare else guide_denoiser
