"""The co-registration found so far, and the sample under it."""

from dataclasses import dataclass, field, replace

import numpy as np

from hsmsfuse.base.lazy import cached_property, sharing
from hsmsfuse.base.progress import Progress
from hsmsfuse.base.statistics import Linear, band_covariance
from hsmsfuse.calibration.radiometry import noise
from hsmsfuse.calibration.radiometry.tone import Tone
from hsmsfuse.calibration.registration.detectors import Detector, on_one_footprint
from hsmsfuse.calibration.registration.ms_bands import with_bands_moved
from hsmsfuse.calibration.regression import leading_components
from hsmsfuse.calibration.sampling.outliers import without_outliers
from hsmsfuse.calibration.sampling.patches import Patch, fit_hs_to_ms
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import Psf


@dataclass(frozen=True)
class Registration:
    geometry: Geometry
    psf: Psf
    detectors: list[Detector] = field(default_factory=list)
    band_offsets: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # of the MS's bands, in its pixels
    tone: Tone | None = None

    def corrected(self, block: Block) -> Block:
        """A block as it was read, with the MS's bands linear and in line, and the HS's on one footprint."""
        block = with_bands_moved(self.tone(block) if self.tone else block, self.band_offsets, self.geometry.ms.shape)
        return on_one_footprint(block, self.detectors, self.geometry, self.psf)


@dataclass(frozen=True)
class CorrectedBands:
    """The sample's blocks after the inter-band corrections, and their statistics, each computed when first needed."""

    blocks: list[Block]
    snr_hs: np.ndarray | None  # if it is declared
    ms_noise: np.ndarray | None  # if it was measured before the MS was resampled

    @cached_property
    def hs_pixels(self) -> np.ndarray:
        return np.concatenate([block.hs[block.hs_valid] for block in self.blocks])

    @cached_property
    def _covariance(self) -> np.ndarray:
        return band_covariance(self.hs_pixels)

    @cached_property
    def hs_noise(self) -> np.ndarray:
        if self.snr_hs is None:
            return noise.hs_noise([block.hs for block in self.blocks], self._covariance, len(self.hs_pixels))
        return noise.from_snr(self.hs_pixels, self.snr_hs)

    @cached_property
    def ms_noise_bound(self) -> np.ndarray:
        return noise.spatial_noise([block.ms for block in self.blocks]) if self.ms_noise is None else self.ms_noise

    @cached_property
    def components(self) -> Linear:
        """From HS spectra to their leading principal components, in units of the noise."""
        return leading_components(self.hs_pixels, self.hs_noise, self._covariance)


@dataclass(frozen=True)
class RegisteredSample:
    """The sample under one co-registration. Each step of the search returns a new one."""

    as_read: list[Block]
    registration: Registration
    bands: CorrectedBands
    progress: Progress

    @classmethod
    def of(
        cls,
        blocks: list[Block],
        registration: Registration,
        snr_hs: np.ndarray | None,
        progress: Progress,
        ms_noise: np.ndarray | None = None,
    ) -> "RegisteredSample":
        ms_noise = None if registration.tone else ms_noise  # a tone curve changes it
        bands = CorrectedBands(progress.map(registration.corrected, blocks), snr_hs, ms_noise)
        return cls(blocks, registration, bands, progress)

    def corrected_by(self, registration: Registration) -> "RegisteredSample":
        """Under other inter-band corrections."""
        other = self.of(self.as_read, registration, self.bands.snr_hs, self.progress, self.bands.ms_noise)
        before = self.registration
        if len(self.as_read) == len(self.blocks):  # an image whose corrections stay needs no new statistics
            if registration.detectors is before.detectors:
                sharing(self.bands, other.bands, "hs_noise")
            if not (registration.detectors or before.detectors):
                sharing(self.bands, other.bands, "hs_pixels", "_covariance", "components")
            if registration.tone is before.tone and registration.band_offsets is before.band_offsets:
                sharing(self.bands, other.bands, "ms_noise_bound")
        return other

    def moved(self, geometry: Geometry, psf: Psf | None = None) -> "RegisteredSample":
        """Under another geometry, and perhaps another PSF."""
        return replace(self, registration=replace(self.registration, geometry=geometry, psf=psf or self.psf))

    @property
    def blocks(self) -> list[Block]:
        return self.bands.blocks

    @property
    def geometry(self) -> Geometry:
        return self.registration.geometry

    @property
    def psf(self) -> Psf:
        return self.registration.psf

    @cached_property
    def patches(self) -> list[Patch]:
        components = self.bands.components
        return self.progress.map(lambda block: Patch.of(block, components, self.geometry, self.psf), self.blocks)

    @cached_property
    def trusted(self) -> list[Patch]:
        """The patches without their outliers: cloud and land-cover change."""
        return without_outliers(self.patches)

    @property
    def trusted_share(self) -> float:
        trusted, usable = (sum(patch.usable.sum() for patch in patches) for patches in (self.trusted, self.patches))
        return trusted / usable if usable else 1.0

    @cached_property
    def hs_to_ms(self) -> Linear:
        """The regression from HS spectra to the MS's bands."""
        return self.bands.components.then(fit_hs_to_ms(self.trusted))
