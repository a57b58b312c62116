"""Where each band of each image truly looks, and with what blur."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration import noise, registration
from hsmsfuse.calibration.comparison import Linear, Patch, fit_link, leading_planes
from hsmsfuse.calibration.detectors import Detector, find_detectors, on_one_footprint
from hsmsfuse.calibration.guide_bands import Tone, find_band_offsets, find_tone, with_bands_moved
from hsmsfuse.calibration.screening import screened
from hsmsfuse.calibration.warp import Piece, cells, piece_of, with_warp
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.blurred import Blurred
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import Psf

_DRIFT = 1.5  # times `max_shift`: how far one part of a scene may lie from the whole


@dataclass(frozen=True)
class Alignment:
    geometry: Geometry
    psf: Psf
    detectors: list[Detector] = field(default_factory=list)
    band_offsets: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # of the MS's bands, in its pixels
    tone: Tone | None = None

    def corrected(self, block: Block) -> Block:
        """A block as it was read, with the MS's bands linear and in line, and the HS's on one footprint."""
        block = with_bands_moved(self.tone(block) if self.tone else block, self.band_offsets, self.geometry.ms.shape)
        return on_one_footprint(block, self.detectors, self.geometry, self.psf)


class Aligner:
    """The sample under the alignment so far. Each method improves one part of that, given the rest."""

    def __init__(self, blocks: list[Block], start: Alignment, snr_hs: np.ndarray | None, progress: Progress) -> None:
        self.as_read, self._snr, self._progress = blocks, snr_hs, progress
        self.correct(start)

    def correct(self, alignment: Alignment) -> None:
        """Take an alignment that corrects the bands in another way."""
        self.blocks = [alignment.corrected(block) for block in self.as_read]
        pixels = np.concatenate([block.hs[block.hs_valid] for block in self.blocks])
        if self._snr is None:
            self.hs_noise = noise.hs_noise([block.hs for block in self.blocks])
        else:
            self.hs_noise = noise.from_snr(pixels, self._snr)
        self.ms_bound = noise.spatial_noise([block.ms for block in self.blocks])
        self.planes = leading_planes(pixels, self.hs_noise)
        self.place(alignment)

    def place(self, alignment: Alignment) -> None:
        """Take another geometry or PSF."""
        self.alignment = alignment
        geometry, psf = alignment.geometry, alignment.psf
        self.patches = self._progress.map(lambda block: Patch.of(block, self.planes, geometry, psf), self.blocks)
        self.trusted = screened(self.patches)

    @property
    def trusted_share(self) -> float:
        trusted, usable = (sum(patch.usable.sum() for patch in patches) for patches in (self.trusted, self.patches))
        return trusted / usable if usable else 1.0

    @property
    def link(self) -> Linear:
        """From HS spectra to the MS's bands."""
        return self.planes.then(fit_link(self.trusted))

    def refine(self, config: Config, tolerance: float) -> np.ndarray | None:
        """Fit the scene's shift and blur. Returns the share of each MS band's detail that the HS explains."""
        start, free = self.alignment, (config.shift is None, config.psf is None)
        geometry, psf, agreement = registration.refine(
            self.blocks, self.trusted, start.geometry, start.psf, free, self.ms_bound, tolerance
        )
        if not any(free):
            return agreement
        self.place(replace(self.alignment, geometry=geometry, psf=psf))
        return agreement

    def cell_aligner(self, config: Config) -> tuple[Geometry, Callable[[Block], Piece]]:
        """The geometry without its warp, and the function that finds the warp in a corrected block."""
        geometry, psf, link = replace(self.alignment.geometry, warp=None), self.alignment.psf, self.link
        return geometry, lambda block: piece_of(block, link, geometry, psf, _DRIFT * config.max_shift)

    def find_warp(self, config: Config) -> bool:
        """Estimate the warp afresh, in the sample. Returns whether there is one."""
        geometry, piece = self.cell_aligner(config)
        parts = [block.cut(cell, geometry) for block in self.blocks for cell in cells(block.window, geometry)]
        geometry = with_warp(geometry, self._progress.map(piece, parts), config.shift is None)
        if geometry.warp or self.alignment.geometry.warp:
            self.place(replace(self.alignment, geometry=geometry))
        return geometry.warp is not None

    def find_bands(self, config: Config) -> bool:
        """Estimate the detectors, the MS's offsets and its tone curve. Returns whether any was found."""
        before = self.alignment
        if config.band_shifts and (detectors := find_detectors(self.blocks, self.trusted, self.hs_noise)):
            self.correct(replace(self.alignment, detectors=detectors))
        self.find_band_offsets(config)
        if config.model_error and (tone := find_tone(self.blocks, self.trusted, self._reduced)):
            self.correct(replace(self.alignment, tone=tone))
        return self.alignment is not before

    def find_band_offsets(self, config: Config) -> None:
        known = self.alignment.band_offsets
        if config.band_shifts and (more := find_band_offsets(self.blocks, self.trusted, self.alignment.geometry)).any():
            self.correct(replace(self.alignment, band_offsets=known + more if len(known) else more))

    def _reduced(self, block: Block) -> np.ndarray:
        geometry = self.alignment.geometry
        return Blurred(block, geometry, self.alignment.psf).values(block.centres(geometry))
