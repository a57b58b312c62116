"""Internal. The two inputs as one scene: the bands in use, blocks of both images, and a bounded sample."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.config import Config
from hsmsfuse.cube import Cube, Window, runs, windows
from hsmsfuse.errors import InputError
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry, relate
from hsmsfuse.sensors.noise import first_copies

MAX_MS_BANDS = 32
_BLOCK_SIDE = 28  # HS pixels
_SAMPLE_HS_PIXELS = 12_000
_SAMPLE_MS_VALUES = 4_000_000
_SAMPLE_MS_PIXELS = 600_000
_MOST_VISITS = 10_000
_PATCHY = 0.25  # a band that lacks more of the pixels than this counts as empty


@dataclass(frozen=True)
class Pair:
    hs: Cube
    ms: Cube
    hs_bands: np.ndarray  # indices of the bands that are fused
    ms_bands: np.ndarray  # and of those that guide

    def block(self, rows: np.ndarray, columns: np.ndarray, geometry: Geometry, margin: float = 2) -> Block:
        """These MS pixels, and the HS over them with `margin` HS pixels round it."""
        over = [geometry.hs_window((down, across), margin) for down in runs(rows) for across in runs(columns)]
        hs_rows, hs_columns = (np.unique(np.r_[tuple(window[axis] for window in over)]).astype(int) for axis in (0, 1))
        hs = _read(self.hs, self.hs_bands, hs_rows, hs_columns)
        return Block(hs, hs_rows, hs_columns, _read(self.ms, self.ms_bands, rows, columns), rows, columns)


def _read(cube: Cube, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    image = np.empty((len(rows), len(columns), len(bands)), np.float32)
    for down in runs(rows):
        for across in runs(columns):
            top, left = np.searchsorted(rows, down.start), np.searchsorted(columns, across.start)
            part = cube.read((down, across))
            part = part if len(bands) == len(part) else part[bands]
            image[top : top + part.shape[1], left : left + part.shape[2]] = part.transpose(1, 2, 0)
    return image


def survey(hs: Cube, ms: Cube, config: Config, warnings: list[str]) -> tuple[Pair, Geometry, list[Block]]:
    """Settle the grids, draw the sample, and find the bands that hold data."""
    geometry = relate(hs, ms, config, warnings)
    if len(ms.bands) > MAX_MS_BANDS:
        raise InputError(f"{ms.name}: {len(ms.bands)} bands; a guide may have {MAX_MS_BANDS}. Choose with ms_bands.")
    good = [np.flatnonzero([band.good for band in cube.bands]) for cube in (hs, ms)]
    for cube, bands in zip((hs, ms), good):
        if not len(bands):
            raise InputError(f"{cube.name}: its bad band list (bbl) leaves no band. Correct the list.")
    blocks = _sample(Pair(hs, ms, *good), geometry, config.max_shift + 1)
    hs_live = _live_bands(hs, good[0], [block.hs for block in blocks], "hs", warnings)
    ms_live = _live_bands(ms, good[1], [block.ms for block in blocks], "ms", warnings)
    blocks = [replace(block, hs=block.hs[..., hs_live], ms=block.ms[..., ms_live]) for block in blocks]
    blocks = [block for block in blocks if block.hs_valid.any() and block.ms_valid.any()]
    if not blocks:
        raise InputError(f"{hs.name} and {ms.name}: their valid pixels do not overlap. Check their nodata and masks.")
    if not np.ptp(np.concatenate([block.hs[block.hs_valid] for block in blocks]), axis=0).any():
        raise InputError(f"{hs.name}: every pixel is the same, so it holds no image. Check the file.")
    copies = first_copies(np.concatenate([block.ms[block.ms_valid] for block in blocks]))
    distinct = np.flatnonzero(copies == np.arange(len(copies)))
    if not len(distinct):
        raise InputError(f"{ms.name}: every pixel is the same, so it cannot guide the fusion. Check the file.")
    pair = Pair(hs, ms, good[0][hs_live], good[1][ms_live][distinct])
    return pair, geometry, [replace(block, ms=np.ascontiguousarray(block.ms[..., distinct])) for block in blocks]


def _sample(pair: Pair, geometry: Geometry, margin: float) -> list[Block]:
    """The whole overlap if it is small; else the fullest of blocks that are visited in a well-spread order."""
    area = geometry.overlap()
    limit = min(_SAMPLE_HS_PIXELS * geometry.mean_ratio**2, _SAMPLE_MS_PIXELS, _SAMPLE_MS_VALUES / len(pair.ms_bands))
    if _size(area) <= limit:
        return [pair.block(np.r_[area[0]], np.r_[area[1]], geometry, margin)]
    side = int(min(_BLOCK_SIDE * geometry.mean_ratio, np.sqrt(limit / 2)))
    cells = list(windows(area, side))
    wanted = int(limit / side**2)
    # The R2 sequence's lattice: any first few cells of this order are spread evenly over the area.
    places = np.array([[rows.start, columns.start] for rows, columns in cells]) // side
    best: list[tuple[float, Block]] = []
    for index in np.argsort((places @ [0.7548776662, 0.5698402910] + 0.5) % 1, kind="stable")[:_MOST_VISITS]:
        block = pair.block(np.r_[cells[index][0]], np.r_[cells[index][1]], geometry, 1)
        hs_share, ms_share = (np.isfinite(image).any(-1).sum() for image in (block.hs, block.ms))
        fullness = min(hs_share * geometry.mean_ratio**2, ms_share) / side**2
        # Empty blocks rank by which image they do hold, so that an error can name the one that is empty.
        best = sorted([*best, (fullness or -1 / (2 + hs_share + ms_share), block)], key=lambda item: -item[0])[:wanted]
        if len(best) == wanted and best[-1][0] > 0.6:
            break
    return [block for _, block in best]


def _size(window: Window) -> int:
    return (window[0].stop - window[0].start) * (window[1].stop - window[1].start)


def _live_bands(cube: Cube, bands: np.ndarray, images: list[np.ndarray], role: str, warnings: list[str]) -> np.ndarray:
    pixels = np.concatenate([image.reshape(-1, len(bands)) for image in images])
    pixels = pixels[np.isfinite(pixels).any(1)]
    if not len(pixels):
        raise InputError(f"{cube.name}: no valid pixels where the two files overlap. Check its nodata value and mask.")
    lacking = np.isnan(pixels).mean(0)
    live = np.flatnonzero(lacking <= lacking.min() + _PATCHY)
    patchy = bands[(lacking > lacking.min() + _PATCHY) & (lacking < 1)] + 1
    if len(patchy):
        warnings.append(f"{cube.name}: bands {patchy.tolist()} lack data in much of the scene, and count as empty.")
    pixels = pixels[:, live]
    whole = np.isfinite(pixels).all(1)
    if whole.mean() < 0.98:
        warnings.append(
            f"{cube.name}: {1 - whole.mean():.0%} of the pixels lack some bands, and count as gaps. "
            f"Leave those bands out with {role}_bands, or correct the nodata value with {role}_nodata."
        )
    _warn_of_fill(cube, bands[live], pixels[whole], role, warnings)
    return live


def _warn_of_fill(cube: Cube, bands: np.ndarray, pixels: np.ndarray, role: str, warnings: list[str]) -> None:
    """A fill value is the same in every band, lies at an end of the range, and is either frequent or far out."""
    if not len(pixels):
        return
    stored = (pixels - [cube.bands[band].offset for band in bands]) / [cube.bands[band].scale for band in bands]
    level = stored.mean(1)
    for value in (level.min(), level.max()):
        is_fill = (np.abs(stored - value) <= 1e-5 * abs(value)).all(1)
        if is_fill.any() and not is_fill.all():
            rest = level[~is_fill]
            far = abs(value - np.median(rest)) > 3 * np.ptp(rest)
            if far or is_fill.mean() > 0.02:
                problem = (
                    f"{cube.name}: {is_fill.mean():.1%} of the pixels are {value:.7g} in every band, which looks like "
                    f"an undeclared fill value. If it is one, set {role}_nodata: {value:.7g}."
                )
                if abs(value) > 1e30:
                    raise InputError(problem)
                warnings.append(problem)
