"""Finds the artefacts in the sample, and makes the pair read without them."""

from dataclasses import dataclass, field, replace

import numpy as np

from hsmsfuse.base.cube import Window
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.artefacts import stripes
from hsmsfuse.calibration.artefacts.ms_bands import near_copies, saturation_levels
from hsmsfuse.calibration.artefacts.spikes import SpikeFilter, fit_spike_filter
from hsmsfuse.calibration.artefacts.stripes import Cell, CellStripes
from hsmsfuse.calibration.registration.state import RegisteredSample
from hsmsfuse.calibration.sampling.pair import Pair
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import common, positions


@dataclass(frozen=True)
class HsRepair:
    """What is done to each window of the HS as it is read."""

    spikes: SpikeFilter | None = None
    cells: list[tuple[Window, CellStripes]] = field(default_factory=list)

    def __call__(self, image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Repair (rows, columns, bands) in place. Returns the number of wild values in each band."""
        counts = self.spikes.repair(image) if self.spikes and image.size else np.zeros(image.shape[-1], int)
        for window, found in self.cells:
            down, across = (
                slice(*np.searchsorted(at, (axis.start, axis.stop))) for at, axis in zip((rows, columns), window)
            )
            found.remove(image[down, across], rows[down], columns[across])
        return counts


@dataclass(frozen=True)
class Artefacts:
    """What was found, for the report. Bands are indices into their file's."""

    copies: dict[int, int] = field(default_factory=dict)  # each MS band that was left out, and the one that it repeats
    wild: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the share of each HS band in use that was replaced
    stripe_angle: float | None = None  # in degrees from the HS's columns
    stripe_size: float = 0.0  # their RMS, as a share of the signal


def without_artefacts(pair: Pair, blocks: list[Block], warnings: list[str]) -> tuple[Pair, list[Block], Artefacts]:
    """The pair and its sample without what each image shows by itself: copied bands, saturation and wild values."""
    copies = near_copies([np.where(block.ms_clear[..., None], block.ms, np.nan) for block in blocks])
    kept = np.setdiff1d(np.arange(len(pair.ms_bands)), list(copies))
    copies = {int(pair.ms_bands[copy]): int(pair.ms_bands[source]) for copy, source in sorted(copies.items())}
    if copies:
        warnings.append(
            f"{pair.ms.name}: bands {[band + 1 for band in copies]} only repeat bands "
            f"{[band + 1 for band in copies.values()]}, as an 8-bit picture does, and are not used."
        )
    blocks = [replace(block, ms=np.take(block.ms, kept, -1), hs=block.hs.copy()) for block in blocks]
    levels = saturation_levels(np.concatenate([block.ms[block.ms_valid] for block in blocks]))
    zeros = np.array([pair.hs.bands[band].offset for band in pair.hs_bands])
    repair = HsRepair(fit_spike_filter(np.concatenate([block.hs[block.hs_valid] for block in blocks]), zeros))
    pair = replace(pair, ms_bands=pair.ms_bands[kept], repair=repair, saturation=levels)
    counts = np.sum([repair(block.hs, block.hs_rows, block.hs_columns) for block in blocks], 0)
    blocks = [replace(block, saturated=pair.saturated(block.ms)) for block in blocks]
    return pair, blocks, Artefacts(copies, counts / sum(block.hs_valid.sum() for block in blocks))


def destriped(
    pair: Pair, registered: RegisteredSample, found: Artefacts, progress: Progress
) -> tuple[Pair, list[Block], Artefacts] | None:
    """If the sample has stripes: the pair and the sample's blocks without them, after a pass over the whole scene."""
    parts = [
        (block, patch, window)
        for block, patch in zip(registered.as_read, registered.trusted)
        for window in _cut(_hs_window(block), stripes.PIECE)
    ]
    angle = stripes.stripe_angle(list(filter(None, progress.map(lambda part: _cell(*part, registered), parts))))
    if angle is None:
        return None
    geometry = registered.geometry

    def estimate(window: Window) -> CellStripes | None:
        hs = pair.hs_at(np.r_[window[0]], np.r_[window[1]])
        places = geometry.to_ms(positions(*hs[1:])[np.isfinite(hs[0][..., 0])])
        if not len(places):
            return None
        reach = np.array(registered.psf.reach) + 1
        low, high = (places.min(0) - reach).astype(int).tolist(), (places.max(0) + reach + 1).astype(int).tolist()
        rows, columns = (
            np.r_[axis] for axis in common((slice(low[0], high[0]), slice(low[1], high[1])), geometry.ms.whole)
        )
        if not len(rows) or not len(columns) or not (block := pair.with_ms(hs, rows, columns)).ms_valid.any():
            return None
        patch = Patch.of(
            registered.registration.corrected(block), registered.bands.components, geometry, registered.psf
        )
        cell = _cell(block, patch, window, registered)
        return cell.stripes(angle) if cell else None

    todo = _cut(geometry.hs_window(geometry.overlap(), 2), stripes.CELL)
    cells = [(window, one) for window, one in zip(todo, progress.map(estimate, todo)) if one]
    if not cells:
        return None
    assert isinstance(pair.repair, HsRepair)
    blocks = [replace(block, hs=block.hs.copy()) for block in registered.as_read]
    for block in blocks:
        HsRepair(None, cells)(block.hs, block.hs_rows, block.hs_columns)
    size = float(np.sqrt(np.median(np.concatenate([np.square(one.sizes).mean(0) for _, one in cells]))))
    found = replace(
        found, stripe_angle=float(np.degrees(np.median([one.lines.angle for _, one in cells]))), stripe_size=size
    )
    return replace(pair, repair=replace(pair.repair, cells=cells)), blocks, found


def _hs_window(block: Block) -> Window:
    return slice(block.hs_rows[0], block.hs_rows[-1] + 1), slice(block.hs_columns[0], block.hs_columns[-1] + 1)


def _cut(area: Window, side: int) -> list[Window]:
    """Windows of equal size, about this side, that tile an area."""
    down, across = (
        np.linspace(axis.start, axis.stop, max(round((axis.stop - axis.start) / side), 1) + 1).astype(int).tolist()
        for axis in area
    )
    return [(slice(a, b), slice(c, d)) for a, b in zip(down, down[1:]) for c, d in zip(across, across[1:])]


def _cell(block: Block, patch: Patch, window: Window, registered: RegisteredSample) -> Cell | None:
    """The part of a block, as it was read, in a window of the HS grid."""
    at = tuple(
        slice(*np.searchsorted(own, (axis.start, axis.stop)))
        for own, axis in zip((block.hs_rows, block.hs_columns), window)
    )
    usable = replace(patch, lenient=True).usable
    return Cell.of(
        block.hs[at], patch.degraded[at], usable[at], (window[0].start, window[1].start), registered.bands.hs_noise
    )
